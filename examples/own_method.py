"""A method of your own: HHO with the full gradient, and with the cell's diameter in the stabilisation.

mpiexec -n 4 python examples/own_method.py
python -m parskel verify --method examples/own_method.py --degree 2
python -m parskel converge --method examples/own_method.py hho --degree 1 2
"""

import parskel


def stabilization(T):
    return T.face_penalty(T.delta, 2 * T.kappa / T.h_T)


def method(k):
    return parskel.Method("mine", "primal", k=k, l=k, m=k, stabilization=stabilization)


if __name__ == "__main__":
    mesh = parskel.load_mesh("voronoi2d:24")
    solution = parskel.solve(mesh, parskel.Problem(exact="sin(pi*x)*sin(pi*y)"), method(2))
    if mesh.comm.rank == 0:
        print(f"L2 error {solution.errors.l2:.2e}")
