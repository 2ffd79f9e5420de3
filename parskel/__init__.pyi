from .driver import solve as solve
from .errors import ConvergenceError as ConvergenceError
from .errors import InputError as InputError
from .loading import load_mesh as load_mesh
from .loading import mesh_from_arrays as mesh_from_arrays
from .mesh.distributed import Mesh as Mesh
from .methods.catalogue import matrix_method as matrix_method
from .methods.catalogue import method as method
from .methods.equivalence import equivalent_mixed as equivalent_mixed
from .methods.equivalence import equivalent_primal as equivalent_primal
from .methods.equivalence import potential_to_flux as potential_to_flux
from .methods.method import Method as Method
from .methods.mixed import Mixed as Mixed
from .methods.primal import Primal as Primal
from .post.results import Output as Output
from .problem.problem import CellData as CellData
from .problem.problem import Dirichlet as Dirichlet
from .problem.problem import Neumann as Neumann
from .problem.problem import Problem as Problem
from .problem.problem import Region as Region
from .problem.problem import Robin as Robin
from .solution import Solution as Solution
from .solvers.settings import Solver as Solver
from .stored import load_solution as load_solution
from .verification import elements as elements
from .verification import verify as verify

__version__: str
