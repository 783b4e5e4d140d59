// Two ventricles in a torso, in mm. The base lies in z = 0, the apex below it, and the patient's
// left is +x. With -setnumber torso 0 there is only the heart.
SetFactory("OpenCASCADE");
DefineConstant[
  size = 4, torso = 1, torso_size = 25,
  radius = 25, length = 65, left_wall = 10,  // Of the left cavity.
  right_shift = 15, right_radius = 45, right_wall = 5,
  half_width = 170, half_depth = 110, height = 400
];

// Four half ellipsoids: the left cavity and its wall's outside, then the same on the right.
x[] = {0, 0, -right_shift, -right_shift};
a[] = {radius, radius + left_wall, right_radius, right_radius + right_wall};
b[] = {radius, radius + left_wall, radius + left_wall / 4, radius + left_wall / 4 + right_wall};
c[] = {length, length + left_wall, 0.85 * length, 0.85 * length + right_wall};
For k In {0:3}
  Sphere(k + 1) = {0, 0, 0, 1, -Pi / 2, 0};
  Dilate {{0, 0, 0}, {a[k], b[k], c[k]}} { Volume{k + 1}; }
  Translate {x[k], 0, 0} { Volume{k + 1}; }
EndFor

BooleanDifference(5) = { Volume{3}; Delete; }{ Volume{2}; };  // The right cavity.
BooleanUnion(6) = { Volume{2}; Delete; }{ Volume{4}; Delete; };
If (torso)
  Cylinder(7) = {0, 0, -height / 2, 0, 0, height, 1};
  Dilate {{0, 0, 0}, {half_width, half_depth, 1}} { Volume{7}; }
  Translate {-30, 30, 0} { Volume{7}; }
EndIf
BooleanFragments{ Volume{:}; Delete; }{}

// The cavities and the wall keep their numbers.
chest() = Volume{:};
chest() -= {1, 5, 6};
base() = Surface In BoundingBox{-height, -height, -1, height, height, 1};
lv() = Abs(Boundary{ Volume{1}; });
rv() = Abs(Boundary{ Volume{5}; });
epi() = Abs(Boundary{ Volume{6}; });
rim() = epi();
epi() -= {lv(), rv(), base()};
lv() -= base();
rv() -= base();
rim() -= {lv(), rv(), epi()};

Physical Volume("heart", 1) = {6};
If (torso)
  Physical Volume("blood", 2) = {1, 5};
  Physical Volume("torso", 3) = chest();
Else
  Delete { Volume{1, 5}; }
EndIf
Physical Surface("lv", 11) = lv();
Physical Surface("rv", 12) = rv();
Physical Surface("epi", 13) = epi();
Physical Surface("base", 14) = rim();

Mesh.MeshSizeMax = torso_size;
MeshSize{ PointsOf{ Volume{6}; } } = size;
