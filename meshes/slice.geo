// A ring-shaped slice of the left ventricle, 20 mm across, for the paper's setup 2.
// The default size gives about 8,000 vertices; -setnumber size 0.5 gives a coarse one.
SetFactory("OpenCASCADE");
DefineConstant[ size = 0.174 ];

Circle(1) = {0, 0, 0, 10};
Circle(2) = {0, 0, 0, 6};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1, 2};

Physical Curve("epi", 1) = {1};
Physical Curve("endo", 2) = {2};
Physical Surface("wall", 3) = {1};

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
