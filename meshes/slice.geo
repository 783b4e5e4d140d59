// The paper's setup 2: a ring-shaped slice of the left ventricle, in mm.
// With -setnumber size 0.174 it has about the paper's 8,000 vertices.
SetFactory("OpenCASCADE");
DefineConstant[ outer = 10, inner = 6, size = 0.45 ];

Circle(1) = {0, 0, 0, outer};
Circle(2) = {0, 0, 0, inner};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1, 2};

Physical Curve("epi", 1) = {1};
Physical Curve("endo", 2) = {2};
Physical Surface("wall", 3) = {1};

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
