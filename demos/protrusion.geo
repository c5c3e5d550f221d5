// One period of a cell with a round ridge on its lower plate. Lengths are in micrometres, and y is drawn for z.
// Mesh it with: gmsh -2 protrusion.geo
period = 16; gap = 3.5; half = 2.5; height = 1; size = 0.2;

Point(1) = {-period/2, 0, 0, size};  Point(2) = {-half, 0, 0, size};
Point(3) = {half, 0, 0, size};       Point(4) = {period/2, 0, 0, size};
Point(5) = {period/2, gap, 0, size}; Point(6) = {-period/2, gap, 0, size};
Point(7) = {0, height - (half^2 + height^2) / (2*height), 0, size};

Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {1, 6};
Circle(7) = {2, 7, 3};
Curve Loop(1) = {1, 7, 3, 4, 5, -6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, -7};             Plane Surface(2) = {2};
Periodic Curve{4} = {6} Translate{period, 0, 0};

Physical Surface("liquid crystal") = {1};
Physical Surface("protrusion") = {2};
Physical Curve("pixel") = {1, 2, 3};
Physical Curve("common") = {5};
Physical Curve("alignment") = {1, 7, 3, 5};
