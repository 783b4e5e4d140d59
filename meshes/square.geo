// The paper's setup 1: a square in mm, with a regular grid of 50 by 50 vertices.
DefineConstant[ side = 20, vertices = 50 ];

Point(1) = {0, 0, 0};
Point(2) = {side, 0, 0};
Point(3) = {side, side, 0};
Point(4) = {0, side, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Transfinite Curve{1:4} = vertices;
Transfinite Surface{1} = {1:4} Right;

Physical Curve("boundary", 1) = {1:4};
Physical Surface("tissue", 2) = {1};
