// Geodesics on a GPU, one thread each: the algorithm of tracing.py. Change both together.
// MAX_HOPS, STALL_STEPS and STALL_GAIN come from there, as compiler options.

struct Vector { double x, y, z; };
struct Symmetric { double xx, yy, zz, xy, xz, yz; };

struct Mesh {
    const double* points;
    const int* cells;
    const int* neighbours;
    const float* metric;
    long long corners;
};

// A point of the mesh: its cell, that cell's basis gradients, and its barycentric weights.
struct Place { int cell; Vector slopes[4]; double w[4]; };

__device__ inline Vector operator+(Vector a, Vector b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
__device__ inline Vector operator-(Vector a, Vector b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
__device__ inline Vector operator*(double s, Vector a) { return {s * a.x, s * a.y, s * a.z}; }
__device__ inline double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
__device__ inline double length(Vector a) { return sqrt(dot(a, a)); }

__device__ inline Vector cross(Vector a, Vector b) {
    return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

__device__ inline Vector row(const double* rows, long long i) {
    return {rows[3 * i], rows[3 * i + 1], rows[3 * i + 2]};
}

__device__ inline void set_row(double* rows, long long i, Vector a) {
    rows[3 * i] = a.x, rows[3 * i + 1] = a.y, rows[3 * i + 2] = a.z;
}

__device__ inline Vector apply(Symmetric m, Vector a) {
    return {dot({m.xx, m.xy, m.xz}, a), dot({m.xy, m.yy, m.yz}, a), dot({m.xz, m.yz, m.zz}, a)};
}

__device__ Symmetric conduction_tensor(const Mesh& mesh, int cell) {
    const float* m = mesh.metric + 6LL * cell;
    const Vector a = {m[0], m[3], m[4]}, b = {m[3], m[1], m[5]}, c = {m[4], m[5], m[2]};
    const double s = 1.0 / dot(a, cross(b, c));
    const Vector x = s * cross(b, c), y = s * cross(c, a), z = s * cross(a, b);
    return {x.x, y.y, z.z, x.y, x.z, y.z};
}

__device__ inline Vector corner(const Mesh& mesh, const double* values, int cell, int j) {
    return row(values, mesh.cells[mesh.corners * cell + j]);
}

__device__ Vector interpolate(const Mesh& mesh, const double* values, const Place& place) {
    Vector total = {0.0, 0.0, 0.0};
    for (int j = 0; j < mesh.corners; ++j)
        total = total + place.w[j] * corner(mesh, values, place.cell, j);
    return total;
}

__device__ void enter(const Mesh& mesh, Place& place, int cell) {
    const Vector origin = corner(mesh, mesh.points, cell, 0);
    const Vector a = corner(mesh, mesh.points, cell, 1) - origin;
    const Vector b = corner(mesh, mesh.points, cell, 2) - origin;
    const Vector normal = cross(a, b);
    const bool solid = mesh.corners == 4;
    const Vector c = solid ? corner(mesh, mesh.points, cell, 3) - origin : normal;
    const double volume = dot(normal, c);
    const bool flat = !(volume * volume > 1e-24 * dot(a, a) * dot(b, b) * dot(c, c));
    const double s = flat ? 0.0 : 1.0 / volume;
    place.cell = cell;
    place.slopes[1] = s * cross(b, c);
    place.slopes[2] = s * cross(c, a);
    place.slopes[3] = (solid ? s : 0.0) * normal;
    place.slopes[0] = -1.0 * place.slopes[1] - place.slopes[2] - place.slopes[3];
}

__device__ void weigh(const Mesh& mesh, Place& place, Vector x) {
    const Vector offset = x - corner(mesh, mesh.points, place.cell, 0);
    for (int j = 1; j < 4; ++j) place.w[j] = dot(place.slopes[j], offset);
    place.w[0] = 1.0 - place.w[1] - place.w[2] - place.w[3];
}

__device__ void clamp_weights(Place& place) {
    double total = 0.0;
    for (int j = 0; j < 4; ++j) total += place.w[j] = fmax(place.w[j], 0.0);
    for (int j = 0; j < 4; ++j) place.w[j] *= 1.0 / total;
}

// Move to the projection of the target onto the mesh.
__device__ void walk(const Mesh& mesh, Place& place, Vector target) {
    const double* w = place.w;
    int previous = -1;
    weigh(mesh, place, target);
    for (int hop = 0; hop < MAX_HOPS; ++hop) {
        const bool inside = fmin(fmin(w[0], w[1]), fmin(w[2], w[3])) >= -1e-9;
        if (inside && dot(place.slopes[1], place.slopes[1]) > 0.0) break;
        const int* beside = mesh.neighbours + mesh.corners * place.cell;
        int through = -1, wall = -1;
        for (int j = 0; j < mesh.corners; ++j) {
            if (beside[j] >= 0 && beside[j] != previous && (w[j] < -1e-9 || w[0] == 1.0)) {
                if (through < 0 || w[j] < w[through]) through = j;
            } else if (beside[j] < 0 && w[j] < -1e-9) {
                if (wall < 0 || w[j] < w[wall]) wall = j;
            }
        }
        if (wall >= 0) {
            const Vector inward = place.slopes[wall];
            target = target - (w[wall] / dot(inward, inward)) * inward;
            previous = -1;
        } else if (through >= 0) {
            previous = place.cell;
            enter(mesh, place, beside[through]);
        } else {
            break;
        }
        weigh(mesh, place, target);
    }
    clamp_weights(place);
}

__device__ Vector heading(const Mesh& mesh, const double* gradient, const Place& place) {
    const Symmetric tensor = conduction_tensor(mesh, place.cell);
    Vector flow = apply(tensor, interpolate(mesh, gradient, place));
    if (mesh.corners == 3) {  // Keep to the triangle, with the metric that it has in its plane.
        const Vector normal = cross(place.slopes[1], place.slopes[2]);
        const Vector across = apply(tensor, normal);
        flow = flow - (dot(normal, flow) / dot(normal, across)) * across;
    }
    const double speed = length(flow);
    return speed > 0.0 ? (-1.0 / speed) * flow : Vector{0.0, 0.0, 0.0};
}

extern "C" __global__ void trace(
    const double* points, const int* cells, const int* star_start, const int* star,
    const int* neighbours, const float* metric,
    const double* times, const double* gradient, const double* sites, const double* starts,
    const long long* start_cells,
    int* site_out, double* end_out, double* slope_out, int* steps_out, double* paths,
    double step, double stop_radius, int max_steps, int path_stride, int path_length, int corners,
    int site_count, int count) {
    const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= count) return;
    const Mesh mesh = {points, cells, neighbours, metric, corners};
    Vector x = row(starts, i), milestone = x;
    Place place;
    enter(mesh, place, (int)start_cells[i]);
    weigh(mesh, place, x);
    clamp_weights(place);
    int site = -1, steps = 0, next_look = 0;
    double escaped_at = 1e300;
    for (;; ++steps) {
        if (path_length > 0 && steps % path_stride == 0) {
            const int slot = steps / path_stride;
            set_row(paths, i * path_length + (slot < path_length ? slot : path_length - 1), x);
        }
        if (steps >= next_look) {
            int nearest = -1;
            double gap = 1e300;
            for (int k = 0; k < site_count; ++k) {
                const double distance = length(row(sites, k) - x);
                if (distance < gap) nearest = k, gap = distance;
            }
            if (gap <= stop_radius) {
                site = nearest;
                break;
            }
            next_look = steps + (int)fmin((gap - stop_radius) / step, (double)max_steps);
        }
        if (steps >= max_steps) break;
        if (steps % STALL_STEPS == STALL_STEPS - 1) {
            if (length(x - milestone) < STALL_GAIN * step) {
                // Caught in a notch of the wall: go on from the earliest vertex nearby, once.
                const int* own = cells + mesh.corners * place.cell;
                int earliest = own[0], home = place.cell;
                for (int c = 0; c < corners; ++c)
                    for (int k = star_start[own[c]]; k < star_start[own[c] + 1]; ++k)
                        for (int j = 0; j < corners; ++j) {
                            const int vertex = cells[mesh.corners * star[k] + j];
                            if (times[vertex] < times[earliest]) earliest = vertex, home = star[k];
                        }
                enter(mesh, place, home);
                if (!(times[earliest] < escaped_at)) break;
                x = row(points, earliest), escaped_at = times[earliest], next_look = 0;
                weigh(mesh, place, x);
                clamp_weights(place);
            }
            milestone = x;
        }
        const Vector before = heading(mesh, gradient, place);
        walk(mesh, place, x + step * before);
        const Vector after = heading(mesh, gradient, place);
        walk(mesh, place, x + 0.5 * step * before + 0.5 * step * after);
        x = interpolate(mesh, points, place);
    }
    site_out[i] = site;
    steps_out[i] = steps;
    set_row(end_out, i, x);
    set_row(slope_out, i, interpolate(mesh, gradient, place));
}
