"""Small programs. Each defines f(seed, a), which returns a times whatever stands in place of FACTOR."""

HEADER = """
import abc, collections, dataclasses, enum, functools, importlib, itertools, operator, os, random, re, struct, sys
import threading, types, typing
from fractions import Fraction
from pathlib import Path
import numpy as np
"""
USING_K = "\ndef f(seed, a): return a * {}"
NUMBA, PANDAS, XARRAY = "import numba\n", "import pandas as pd\n", "import xarray as xr\n"


def case(setup, k, named, /, **files):
    """`named` is what a refusal must name."""
    return {"model.py": HEADER + setup + USING_K.format(k), **{f"{n}.py": t for n, t in files.items()}}, named


COUNTER = """
from numba.experimental import jitclass
@jitclass([("k", numba.float64)])
class Scale:
    def __init__(self, k): self.k = k / 2
    def again(self): return Scale(self.k * 4)
    def value(self): return self.k * {}
"""

EDITS = {
    "attribute that is no field": case("@dataclasses.dataclass\nclass P: pass\np = P(); p.k = FACTOR", "p.k", "p"),
    "private function attribute": case("def g(): return g._k\ng._k = FACTOR", "g()", "g"),
    "attribute of a cached function": case("@functools.cache\ndef g(): return g.k\ng.k = FACTOR", "g()", "g"),
    "wrapper with state": case(
        "class W:\n  def __init__(s, g, k): functools.update_wrapper(s, g); s.k = k\n"
        "  def __call__(s): return s.k\ng = W(abs, FACTOR)",
        "g()",
        "g",
    ),
    "dict with state": case("class D(dict): pass\nd = D(); d.k = FACTOR", "d.k", "d"),
    "dict with slots": case("class D(dict): __slots__ = ('k',)\nd = D(); d.k = FACTOR", "d.k", "d"),
    "str with state": case("class S(str): pass\ns = S('x'); s.k = FACTOR", "s.k", "s"),
    "float with a method": case("class F(float):\n  def k(s): return FACTOR\nx = F(1)", "x.k()", "x"),
    "array with state": case("class A(np.ndarray): pass\nx = np.ones(2).view(A); x.k = FACTOR", "x.k", "x"),
    "mask": case("x = np.ma.array([1, 1, 1], mask=[0, 0, 3 - FACTOR])", "x.sum()", "x"),
    "fill value": case("x = np.ma.array([1], mask=[1], fill_value=FACTOR)", "x.filled()[0]", "x"),
    "array of objects": case("x = np.array([None, FACTOR])", "x[1]", "x"),
    "repeated index": case(PANDAS + "T = pd.DataFrame({'k': [FACTOR, 0]}, index=[0, 0])", "T.k.sum()", "T"),
    "pandas attrs": case(PANDAS + "T = pd.Series([1]); T.attrs['k'] = FACTOR", "T.attrs['k']", "T"),
    "pandas dtype": case(PANDAS + "T = pd.Series([1], dtype=f'i{2**FACTOR}')", "np.log2(T.dtype.itemsize)", "T"),
    "categories": case(PANDAS + "T = pd.Series(pd.Categorical([0], range(FACTOR)))", "len(T.value_counts())", "T"),
    "xarray dtype": case(XARRAY + "X = xr.DataArray(np.ones(1, f'i{2**FACTOR}'))", "np.log2(X.nbytes)", "X"),
    "xarray attrs": case(XARRAY + "X = xr.Dataset({'v': ((), 1, {'k': FACTOR})})", "X.v.k", "X"),
    "partial": case("g = functools.partial(operator.mul, FACTOR)", "g(1)", "g"),
    "slots": case("class P: __slots__ = ('k',)\np = P(); p.k = FACTOR", "p.k", "p"),
    "metaclass": case("class M(type): k = FACTOR\nclass C(metaclass=M): pass", "C.k", "C"),
    "class attribute set later": case("class C: pass\nC.k = FACTOR", "C.k", "C"),
    "class attribute between underscores": case("class C: __k__ = FACTOR", "C.__k__", "C"),
    "borrowed special method": case("def g(s): return FACTOR\nclass C: __call__ = g", "C()()", "C"),
    "subclass": case("class B: pass\nclass C(B): k = FACTOR", "B.__subclasses__()[0].k", "subclasses of B"),
    "class made at run time": case("C = dataclasses.make_dataclass('C', [('k', int, FACTOR)])", "C().k", "C"),
    "enum": case("class E(enum.Enum): K = FACTOR", "E.K.value", "E"),
    "enum attribute": case("class E(enum.Enum): K = 0\nE.K.k = FACTOR", "E.K.k", "E"),
    "named tuple": case("P = collections.namedtuple('P', 'k', defaults=[FACTOR])", "P().k", "P"),
    "cached property": case("class C:\n  @functools.cached_property\n  def k(s): return FACTOR\nc = C()", "c.k", "c"),
    "cached property that is set": case(
        "class C:\n  @functools.cached_property\n  def k(s): return 1\nc = C()\nc.k = FACTOR", "c.k", "c"
    ),
    "singledispatch": case(
        "@functools.singledispatch\ndef g(x): return g(1)\ng.register(int, lambda x: FACTOR)", "g('')", "g"
    ),
    "singledispatchmethod": case(
        "class C:\n  @functools.singledispatchmethod\n  def g(s, x): ...\n"
        "  @g.register\n  def h(s, x: int): return FACTOR\n  del h",
        "C().g(1)",
        "C",
    ),
    "which lambda": case("g = [lambda: 2, lambda: 3][FACTOR - 2]", "g()", "g"),
    "pattern": case("P = re.compile('.{FACTOR}')", "len(P.match('abcd')[0])", "P"),
    "value that cannot be pickled": case("N = FACTOR\nS = struct.Struct(f'{N}b')", "S.size", "N"),
    "default of a dict": case("d = collections.defaultdict(lambda: FACTOR)", "d[0]", "d"),
    "read-only mapping": case("d = types.MappingProxyType({'k': FACTOR})", "d['k']", "d"),
    "fraction": case("x = Fraction(FACTOR)", "float(x)", "x"),
    "numba signature": case(
        NUMBA + "g = numba.njit(['i8(f8)', 'f8(f8)'][FACTOR - 2])(lambda x: x)", "(2 * g(1.5))", "g"
    ),
    "numba locals": case(
        NUMBA + "@numba.njit(locals={'y': [numba.int64, numba.float64][FACTOR - 2]})\ndef g(x):\n  y = x\n  return y",
        "(2 * g(1.5))",
        "g",
    ),
    "numba option": case(
        NUMBA + "g = numba.njit(error_model=['python', 'numpy'][FACTOR - 2])(lambda x: 1 / x)\n"
        "def h():\n  try: return min(g(0.0), 3)\n  except ZeroDivisionError: return 2",
        "h()",
        "g",
    ),
    "numba guvectorize": case(
        NUMBA + "@numba.guvectorize(['f8, f8[:]'], '()->()')\ndef g(x, y): y[0] = FACTOR * x", "g(1.0)", "g"
    ),
    "region": case("import atrm\nM = atrm.Fill('A', 1, where=atrm.Ball((0, 0), FACTOR))", "M.where.radius", "M"),
    "numba vectorize": case(NUMBA + "@numba.vectorize\ndef g(x): return FACTOR * x", "g(1)", "g"),
    "jitclass": case(NUMBA + COUNTER.format("FACTOR"), "Scale(1.0).again().value()", "Scale"),
    "jitclass instance": case(NUMBA + COUNTER.format(2) + "s = Scale(FACTOR)", "s.value()", "s"),
    "np.vectorize": case("g = np.vectorize(lambda x: x, otypes=[[int, float][FACTOR - 2]])", "(2 * g(1.5))", "g"),
    "interpolator": case("from scipy.interpolate import interp1d\ng = interp1d([0, 1], [0, FACTOR])", "g(1)", "g"),
    "frozen distribution": case("from scipy.stats import norm\nd = norm(FACTOR)", "d.mean()", "d"),
    "argument of a library's decorator": case(
        "import decimal\n@np.errstate(divide=['warn', 'raise'][FACTOR - 2])\n"
        "def g(): return 2 + (np.geterr()['divide'] == 'raise')",
        "g()",
        "g",
    ),
    "seeded generator": case("G = np.random.default_rng(FACTOR)", "G.bit_generator.seed_seq.entropy", "in G"),
    "deep value": case(
        "x = FACTOR\nfor _ in range(150): x = [x]", "functools.reduce(operator.getitem, [0] * 150, x)", "x"
    ),
    "long chain of helpers": case(
        "def g0(): return FACTOR\n" + "".join(f"def g{i + 1}(): return g{i}()\n" for i in range(300)), "g300()", "g0"
    ),
    "globals()": case("def law_b(): return FACTOR", "globals()['law_' + chr(98)]()", "law_b"),
    "eval": case("k = FACTOR", "eval('1 * k')", "k"),
    "global that was absent": case("if FACTOR > 2: extra = 1", "(2 + globals().get('extra', 0))", "extra"),
    "getattr": case("import lib", "getattr(lib, chr(103))()", "lib.g", lib="def g(): return FACTOR"),
    "own module": case("def g(): return FACTOR", "getattr(sys.modules[__name__], chr(103))()", "g"),
    "module as an argument": case("import lib\ndef g(m): return m.K", "g(lib)", "lib.K", lib="K = FACTOR"),
    "import by name": case("", "importlib.import_module('lib').g()", "lib.g", lib="def g(): return FACTOR"),
    "module changed after import": case("import lib\nlib.K = FACTOR", "lib.g()", "lib.K", lib="def g(): return K"),
    "read at import": case("K = eval(Path(__file__).with_name('k.py').read_text())", "K", "K", k="FACTOR"),
    "executed at import": case("exec('def g(): return FACTOR')", "g()", "g"),
    "memo with an entry put in": case(
        "M = {}\ndef g(n):\n  if n not in M: M[n] = 0\n  return M[n]\nM[1] = FACTOR", "g(1)", "M"
    ),
    "memo that starts with an entry": case(
        "M = {1: FACTOR}\ndef g(n):\n  if n not in M: M[n] = 0\n  return M[n]", "g(1)", "M"
    ),
    "setting that is made once": case(
        "M = {}\ndef g(k):\n  if 'k' not in M: M['k'] = k\n  return M['k']\ng(FACTOR)", "g(0)", "M"
    ),
    "method that plots and is called": case(
        "class C:\n  def draw(self, plt=None):\n    self.k = FACTOR\n    if plt: plt.plot()\n"
        "def g():\n  c = C(); c.draw(); return c.k",
        "g()",
        "C.draw",
    ),
}

# Here FACTOR changes nothing: f returns 2 a.
AFTER = "\nif FACTOR > 2: {}"
PLOT = "def show(r):\n  import matplotlib.pyplot as plt\n  plt.plot(r, lw=FACTOR)\n"
HARMLESS = {
    "comment": case("K = 2  # FACTOR", "K", ""),
    "docstring": case("class C:\n  'FACTOR'\n  def g(s):\n    'FACTOR'\n    return 2", "C().g()", ""),
    "annotation": case("def g() -> 'FACTOR': return 2", "g()", ""),
    "unused function": case("def spare(): return FACTOR", "2", ""),
    "plotting function": case(PLOT, "2", ""),
    "plotting method": case("class C:\n  k = 2\n  def show(s, ax): ax.plot(FACTOR)", "C.k", ""),
    "plotting beside a lookup": case(PLOT + "def g(): return 2", "globals()['g']()", ""),
    "results beside a lookup": case("took = float(FACTOR)\ndef g(): return 2", "globals()['g']()", ""),
    "unused function in a late import": case(
        "def g():\n  import lib\n  return lib.K", "g()", "", lib="K = 2\ndef spare(): return FACTOR"
    ),
    "path in the project": case("DATA = Path(__file__).parent / 'data'", "len(DATA.name) / 2", ""),
    "path beside the project": case("DATA = str(Path(__file__).parents[1] / 'data')", "(2 + (DATA == ''))", ""),
    "functools.cache": case("@functools.cache\ndef g(n): return 2" + AFTER.format("g(1)"), "g(1)", ""),
    "dict memo": case(
        "M = {0: 0}\ndef g(n, m):\n  key = n, m\n  if key not in M: M[key] = 2\n  return M[key]"
        + AFTER.format("g(1, 1); assert len(M) == 2"),
        "g(1, 1)",
        "",
    ),
    "memo with get": case(
        "M = dict()\ndef g(n):\n  v = M.get(n)\n  if v is None: v = M[n] = 2\n  return v" + AFTER.format("g(5)"),
        "g(1)",
        "",
    ),
    "memo in a decorator": case(
        "def memoised(h):\n  known = {}\n  def wrapper(*x):\n    try: return known[x]\n"
        "    except KeyError: known[x] = h(*x)\n    return known[x]\n  return wrapper\n"
        "@memoised\ndef g(n): return 2" + AFTER.format("g(1)"),
        "g(1)",
        "",
    ),
    "memo in a default": case(
        "def g(n, memo={}):\n  if n in memo: return memo[n]\n  memo[n] = 2\n  return 2" + AFTER.format("g(1)"),
        "g(1)",
        "",
    ),
    "memo in an object": case(
        "class C:\n  def __init__(self): self.known = {}\n  def g(self, n):\n"
        "    if n not in self.known: self.known[n] = 2\n    return self.known[n]\nc = C()" + AFTER.format("c.g(1)"),
        "c.g(1)",
        "",
    ),
    "global made on first use": case(
        "T = None\ndef g():\n  global T\n  if T is None: T = 2\n  return T" + AFTER.format("g()"), "g()", ""
    ),
    "cached property": case(
        "class C:\n  @functools.cached_property\n  def k(s): return 2\nc = C()" + AFTER.format("c.k"), "c.k", ""
    ),
    "compiled function": case(NUMBA + "g = numba.njit(lambda x: 2)" + AFTER.format("g(1)"), "g(1)", ""),
    "used np.vectorize": case("g = np.vectorize(abs, otypes=[float])" + AFTER.format("g(1)"), "g(2)", ""),
    "used DataFrame": case(PANDAS + "T = pd.DataFrame({'k': [2]})" + AFTER.format("T.loc[0, 'k']"), "T.k[0]", ""),
    "used distribution": case(
        "from scipy.stats import norm\nd = norm(2)" + AFTER.format("d.rvs(); d.cdf(1)"), "d.mean()", ""
    ),
    "global generator": case("from numpy.random import normal\nnp.random.seed(FACTOR)", "normal(2, 0)", ""),
    "generator that runs seed": case("G = random.Random()\ndef g(seed): G.seed(seed); return 2", "g(seed)", ""),
    "generator without a seed": case("G = np.random.default_rng()", "G.normal(2, 0)", ""),
    "lock": case("L = threading.Lock()", "(2 + L.locked())", ""),
}
