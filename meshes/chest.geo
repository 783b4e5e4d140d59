// An adult's chest in mm, finer round the heart. The patient's left is +x, the back +y, the head +z.
SetFactory("OpenCASCADE");
DefineConstant[
  half_width = 165, half_depth = 115, bottom = -300, top = 200,
  heart_x = 42, heart_y = -17, heart_radius = 75,  // The middle of the ventricles lies in z = 0.
  size = 22, heart_size = 5
];

Disk(1) = {0, 0, bottom, half_width, half_depth};
Extrude {0, 0, top - bottom} { Surface{1}; }
Physical Volume("chest", 1) = {1};

Field[1] = Ball;
Field[1].XCenter = heart_x;
Field[1].YCenter = heart_y;
Field[1].Radius = heart_radius;
Field[1].Thickness = 110;
Field[1].VIn = heart_size;
Field[1].VOut = size;
Background Field = 1;
Mesh.MeshSizeMax = size;
Mesh.MeshSizeExtendFromBoundary = 0;
