// A left atrium as a surface, in mm: an ellipsoid with the mitral valve cut from its floor, and
// four pulmonary veins from its roof.
SetFactory("OpenCASCADE");
DefineConstant[
  size = 1.5,
  a = 32, b = 25, c = 24,  // The semi-axes.
  valve_radius = 15, vein_radius = 6
];

Sphere(1) = {0, 0, 0, 1};
Rotate {{0, 1, 0}, {0, 0, 0}, Pi / 2} { Volume{1}; }  // Takes the seam through the valve.
Dilate {{0, 0, 0}, {a, b, c}} { Volume{1}; }
Delete { Volume{1}; }

Cylinder(2) = {0, 0, 0, 0, 0, -2 * c, valve_radius};
For k In {0:3}
  Cylinder(3 + k) = {0, 0, 0, 1.5 * a * (-1)^k, b * (-1)^Floor(k / 2), 1.2 * c, vein_radius};
EndFor
wall() = BooleanDifference{ Surface{1}; Delete; }{ Volume{2:6}; Delete; };

// The seam's ends are the poles, so only the rims lie wholly above or below the equator.
far = 2 * (a + b + c);
Physical Curve("valve", 1) = Curve In BoundingBox{-valve_radius - 1, -far, -far, valve_radius + 1, far, 0};
Physical Curve("veins", 2) = Curve In BoundingBox{-far, -far, 1, far, far, far};
Physical Surface("wall", 3) = wall();

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
