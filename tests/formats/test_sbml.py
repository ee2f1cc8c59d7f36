"""SBML and Antimony files: what they become, and what is refused."""

import pickle
import subprocess
import sys

import antimony
import libsbml
import numpy as np
import pytest
from scipy import stats

import atrm
from atrm import InputError
from atrm._units import measure
from atrm.formats import sbml

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

AVOGADRO = 6.02214076e23
NANOMOLAR = AVOGADRO * 1e-24  # molecules per µm³
SPECIES = "compartment c = 2; species A in c, B in c, E in c; A = 30; B = 20; E = 10; k = 3; q = 5;"
COUNTED = SPECIES.replace("species", "substanceOnly species")
CELL = """
unit substance = 1e-9 mole; unit volume = litre; unit time_unit = 60 second;
unit per_nM_min = litre / (1e-9 mole * 60 second)
compartment cell = 1e-12; species L in cell, R in cell, C in cell; L = 10; R = 5; C = 0
bind: L + R -> C; cell * (on * L * R - off * C)
on = 0.06; on has per_nM_min; off = 3
"""


def translated(text, level=(3, 2)):
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(text) >= 0, antimony.getLastError()
    document = libsbml.readSBMLFromString(antimony.getSBMLString(antimony.getMainModuleName()))
    assert document.setLevelAndVersion(*level, False)
    return libsbml.writeSBMLToString(document)


@pytest.fixture
def read(tmp_path):
    """Reads Antimony text as SBML, after these replacements in the XML."""

    def read(text, *edits, level=(3, 2)):
        xml = text if text.startswith("<") else translated(text, level)
        for old, new in edits:
            assert old in xml
            xml = xml.replace(old, new)
        (path := tmp_path / "model.xml").write_text(xml, encoding="utf-8")
        return sbml.read(path)

    return read


def built(file, parameters=None, **fields):
    return file.build(parameters or {}, fields)


def rates(model):
    return {reaction.equation: pytest.approx(reaction.rate, rel=1e-9, abs=0) for reaction in model.reactions}


def amounts(fills, model):
    return {fill.species: pytest.approx(fill._mean_count(model.size), rel=1e-9) for fill in fills}


# Kinetics


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("A => B; c*k*A", {"A -> B": 3}),
        ("A => B; k*A", {"A -> B": 1.5}),
        ("A => B; (A/q)/(1/c)*sqrt(k^2)*exp(0)", {"A -> B": 0.6}),
        ("A => B; c*k*A*B/B", {"A -> B": 3}),
        ("A => B; c*A*piecewise(k, q > 9, q)/(k + q)", {"A -> B": 5 / 8}),
        ("A => B; c*A*2.5e-30", {"A -> B": 2.5e-30}),
        ("A => B; c*A*sqrt(k^2); k = -3", {"A -> B": 3}),
        ("=> A; c*k", {"0 -> A": 3}),
        ("=> 4 A; k", {"0 -> 4 A": 1.5}),
        ("A + B => ; c*k*A*B", {"A + B -> 0": 3}),
        ("2 A => B; c*k*A^2", {"2 A -> B": 3}),
        ("A + A => B; c*k*A*A", {"2 A -> B": 3}),
        ("2 A => B; c*k*A*(A - 1/c)", {"2 A -> B": 3}),
        ("2 A + B => 3 A; c*k*pow(A, q - k)*B", {"2 A + B -> 3 A": 3}),
        ("A + B -> E; c*(k*A*B - q*E)", {"A + B -> E": 3, "E -> A + B": 5}),
        ("A -> B; c*k*(A - B/q)", {"A -> B": 3, "B -> A": 0.6}),
        ("A -> B; c*k*A", {"A -> B": 3}),
        ("A => B; c*k*E*A", {"A + E -> E + B": 3}),
        ("A => B; c*(k + q*E)*A", {"A -> B": 3, "A + E -> E + B": 5}),
        ("A + E => B + E; c*k*A", {"A -> B": 3}),
        ("2 A => A + B; c*k*A", {"A -> B": 3}),
        ("A -> 2 A; c*k*A*(1 - A/q)", {"A -> 2 A": 3, "2 A -> A": 0.6}),
        ("A + $B => $E; c*k*A*B", {"A -> 0": 60}),
        ("A => B; c*k*A*E/(q + E); const E", {"A -> B": 2}),
    ],
)
def test_rate_laws_in_concentrations(read, reaction, expected):
    assert rates(built(read(f"{SPECIES} J: {reaction}"))) == expected


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("2 A => B; k*A*(A - 1)/2", {"2 A -> B": 3}),
        ("2 A => B; k*A^2/2", {"2 A -> B": 3}),
        ("2 A -> ; k*(A^2 - A)/2", {"2 A -> 0": 3}),
        ("2 A => B; k*((A - 0.5)^2 - 0.25)", {"2 A -> B": 6}),
        ("3 A => B; k*A*(A - 1)*(A - 2)/6", {"3 A -> B": 2}),
        ("3 A -> 2 A; k*(A^3 - 3*A^2 + 2*A)", {"3 A -> 2 A": 12}),
        ("2 A -> A; k*A*(A - 1)", {"2 A -> A": 6}),
        ("2 A -> A; 3*A*(A - 1) - 5*A", {"2 A -> A": 6, "A -> 2 A": 5}),
        ("2 A -> A; k*A^2 - q*A; q = 3", {"2 A -> A": 6, "A -> 2 A": 3}),
        ("2 A -> 2 B; k*A*(A - 1) - q*B^2", {"2 A -> 2 B": 6, "2 B -> 2 A": 10}),
        ("2 A -> 3 A; k*A*(A - 1)/2 - q*A*(A - 1)*(A - 2)/6", {"2 A -> 3 A": 3, "3 A -> 2 A": 10 / 3}),
    ],
)
def test_propensities_of_identical_reactants(read, reaction, expected):
    assert rates(built(read(f"{COUNTED} J: {reaction}"))) == expected


def test_a_pair_reacts_at_its_propensity(read):
    """Two molecules, with the propensity k·2·1/2, survive to t = 1/k with probability 1/e; a factor 2 is 8 σ away."""
    model = built(read(f"{COUNTED} J: 2 A => B; k*A*(A - 1)/2; A = 2"))
    survived = 0
    for seed in range(300):
        simulation = atrm.Simulation(model, atrm.Lattice(model.size[0]), seed)
        simulation.advance(1 / 3)
        survived += simulation.counts("A").item() == 2
    assert stats.binomtest(survived, 300, np.exp(-1)).pvalue > 1e-4


def test_a_rate_of_zero_keeps_its_reaction_and_its_name(read):
    model = built(read(f"{SPECIES} J: A -> B; c*E*(k*A - q*B)"), {"k": 0, "q": 0})
    assert [(r.name, r.equation, r.rate) for r in model.reactions] == [
        ("J", "A + E -> E + B", 0),
        ("J_reverse", "B + E -> E + A", 0),
    ]


def test_functions_and_initial_assignments(read):
    file = read(
        f"function f(k, x) k*x end; function g(x, k) f(x, k)/2 end; {SPECIES} J: A => ; c*g(r, A); r = k*q; B = 2*A"
    )
    model = built(file, {"k": 4, "A": 7})
    assert rates(model) == {"A -> 0": 10}
    assert amounts(model.initial, model) == {"A": 14, "B": 28, "E": 20}
    with pytest.raises(InputError, match=r"'r' follows from.*k, q"):
        built(file, {"r": 1})


def test_a_local_parameter_hides_a_global_one(read):
    local = '<listOfLocalParameters><localParameter id="k" value="7"/></listOfLocalParameters></kineticLaw>'
    file = read(f"{SPECIES} J: A => ; c*k*A", ("</kineticLaw>", local))
    assert rates(built(file)) == {"A -> 0": 7}
    assert rates(built(file, {"J_k": 8})) == {"A -> 0": 8}
    with pytest.warns(RuntimeWarning, match="'k' has no effect"):
        assert rates(built(file, {"k": 8})) == {"A -> 0": 7}


def test_a_conversion_factor_multiplies_the_stoichiometry(read):
    edit = ('id="B"', 'id="B" conversionFactor="q"')
    assert rates(built(read(f"{COUNTED} J: A => B; k*A", edit))) == {"A -> 5 B": 3}
    with pytest.raises(InputError, match=r"'J'.*'B' by 0.5"):
        read(f"{COUNTED} J: A => B; k*A; q = 0.5", edit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("J: A => B; k*A/(q + A)", "'J'.*divides by a sum with 'A'"),
        ("J: A => B; 0*A/(q + A)", "'J'.*divides by a sum with 'A'"),
        ("J: => B; k*A^2/(q^2 + A^2)", "'J'.*not mass action"),
        ("J: A => B; k*A^1.5", "'J'.*power 1.5"),
        ("J: A => B; k*A/E", "'J'.*power -1"),
        ("J: A => B; k*exp(A)", "'J'.*exp of 'A'"),
        ("J: A => B; piecewise(k*A, A > 3, 0)", "'J'.*condition on 'A'"),
        ("J: A => B; k*A*time", "'J'.*depends on time"),
        ("J: A => B; k*delay(A, 1)", "'J'.*delay"),
        ("J: A => B; k", "'J'.*uses up 1 of 'A'"),
        ("J: 2 A => B; k*A", "'J'.*uses up 2 of 'A'"),
        ("J: A -> B; k*A - q", "'J'.*in reverse uses up 1 of 'B'"),
        ("J: A => B; k*A - q*B", "'J'.*not reversible"),
        ("J: -> A; k*(100 - A)*(99 - A)", "'J'.*not a forward rate"),
        ("J: 2 A + 2 B => E; k*A^2*B^2", "'J'.*order 4"),
        ("J: A => 0.5 B; k*A", "'J'.*0.5 molecules"),
        ("J: A => B; ", "'J'.*no kinetic law"),
        ("J: A => B; k*A/(q - 5)", "'J'.*divides by zero"),
        ("J: A => B; A*ln(-k)", "'J'.*no real value"),
        ("J: A => B; unset*A", "'J'.*'unset' has no value"),
        ("J: A => B; k*A; K: B => A; J", "'K'.*uses 'J'"),
        ("J: A => F; k*A; F = 0", "several compartments.*'F'"),
        ("y := 2*A", "assignment rule for 'y'"),
        ("q' = 1", "rate rule for 'q'"),
        ("constraint low: A < 50", "Constraint"),
        ("A = -1", "'A' is set to -1"),
        ("c = 0", "'c' has the size 0"),
        ("go: at A > 3: B = 0", "'go'.*depends on 'A'"),
        ("go: at time > q: q = 9", "'go'.*depends on 'q'"),
        ("go: at sin(time) > 0: B = 0", "'go'.*not a fixed time"),
        ("go: at 2 after time > 3: B = 0", "'go'.*delay"),
        ("go: at time > 3: B = B/2", "'go'.*depends on the molecules"),
        ("go: at time > 3: B = B - 1", "'go'.*depends on the molecules"),
        ("go: at time > 3: c = 1", "'go'.*size of 'c'"),
        ("go: at time > 3: k = 1; on: at time > 3: B = k", "'go' and 'on'.*order"),
    ],
)
def test_what_is_not_mass_action_is_refused_by_name(read, text, message):
    with pytest.raises(InputError, match=f"model.xml: .*{message}"):
        read(f"{SPECIES} {text}")


def test_a_fast_reaction_is_refused(read):
    with pytest.raises(InputError, match=r"'J'.*fast"):
        read(f"{SPECIES} J: A => B; k*A", ('fast="false"', 'fast="true"'), level=(3, 1))


# Events


@pytest.mark.parametrize(
    ("trigger", "times"),
    [
        ("time >= q", [5]),
        ("q*k < 2*time", [7.5]),
        ("time == 0.3", [0.3]),
        ("time > 0", [0]),
        ("time >= 0", []),
        ("time >= 0, t0=false", [0]),
        ("time < 4", []),
        ("(time > 1 && time < 2) || !(time < 6)", [1, 6]),
    ],
)
def test_an_event_fires_when_its_trigger_turns_true(read, trigger, times):
    assert [change.time for change in built(read(f"{SPECIES} at {trigger}: A = 1")).changes] == times


def test_events_set_species_add_to_them_and_change_rates(read):
    text = "J: A => B; c*k*A*E; const E; at time > 2: k = 2*k, A = k; at time > 1: k = q, B = B + 4; at time > 3: A = 0"
    model = built(read(f"{SPECIES} {text}"))
    assert [(c.time, c.remove, amounts(c.add, model), c.rates) for c in model.changes] == [
        (1, (), {"B": 8}, {"J": 50}),
        (2, ("A",), {"A": 10}, {"J": 100}),
        (3, ("A",), {}, None),
    ]


def test_an_event_on_a_boundary_species_changes_the_rates(read):
    (change,) = built(read(f"{SPECIES} J: $A => B; c*k*A; at time > 1: A = 2")).changes
    assert (change.rates, change.remove, change.add) == ({"J": 6}, ("A",), (atrm.Fill("A", 4),))


# Units


@pytest.mark.parametrize("level", [(2, 1), (2, 2), (2, 3), (2, 4), (2, 5), (3, 1), (3, 2)])
def test_declared_units_at_every_level(read, level):
    model = built(read(f"{CELL} at time >= 2: L = 1", level=level))
    assert model.size == pytest.approx((10, 10, 10))
    assert rates(model) == {"L + R -> C": 0.001 / NANOMOLAR, "C -> L + R": 0.05}
    assert amounts(model.initial, model) == {"L": 1e4 * NANOMOLAR, "R": 5e3 * NANOMOLAR}
    assert (model.changes[0].time, amounts(model.changes[0].add, model)) == (120, {"L": 1e3 * NANOMOLAR})


def test_level_2_counts_in_moles_and_litres_by_default(read):
    xml = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
    <listOfCompartments><compartment id="c"  size="1"/></listOfCompartments>
    <listOfSpecies><species id="A" compartment="c" initialAmount="1e-6"/></listOfSpecies>
    <listOfReactions><reaction id="J"><listOfReactants><speciesReference species="A">
    <stoichiometryMath><math xmlns="{(ns := "http://www.w3.org/1998/Math/MathML")}"><cn>2</cn></math></stoichiometryMath>
    </speciesReference></listOfReactants><kineticLaw><math xmlns="{ns}">
    <apply><times/><ci>k</ci><apply><power/><ci>A</ci><cn type="rational">4<sep/>2</cn></apply></apply></math>
    <listOfParameters><parameter id="k" value="1e6"/></listOfParameters></kineticLaw></reaction></listOfReactions>
    </model></sbml>"""
    with pytest.raises(InputError, match=r'6.02e\+17 molecules.*smaller size.*"2.6 um"'):
        built(read(xml))
    model = built(read(xml), size=["2 um"] * 3)
    assert rates(model) == {"2 A -> 0": 1e-3 / NANOMOLAR}
    assert amounts(model.initial, model) == {"A": 8e3 * NANOMOLAR}
    assert rates(built(read(xml), {"J_k": "2 /uM/s"}, size=[2] * 3)) == {"2 A -> 0": 2e-3 / NANOMOLAR}


def test_overrides_are_converted_to_the_declared_or_implied_unit(read):
    file = read(CELL + "; R = R0; R0 = 5; at time > T: L = 0; T = 1")
    assert file.units == {"cell": "L", "on": "1/nM/min", "L": "nM", "C": "nM"}
    assert all(
        file.parameters[name] == pytest.approx(measure("", f"{n} {file.units[name]}"))
        for name, n in (("on", 0.06), ("L", 10))
    )
    model = built(file, {"on": "2e6 /M/s", "off": "0.5 /s", "L": "1 uM", "R0": "0.1 uM", "T": "30 s", "cell": "8 fL"})
    assert rates(model) == {"L + R -> C": 0.002 / NANOMOLAR, "C -> L + R": 0.5}
    assert amounts(model.initial, model) == {"L": 8e3 * NANOMOLAR, "R": 800 * NANOMOLAR}
    assert model.changes[0].time == 30
    assert built(file, file.parameters) == built(file)
    for name in ("on", "off"):
        with pytest.raises(InputError, match=f"'{name}'.*dimension"):
            built(file, {name: "1 um"})


def test_a_plain_override_is_in_the_files_unit_and_says_so(read):
    with pytest.warns(RuntimeWarning, match="file's unit, 1/nM/min"):
        assert rates(built(read(CELL), {"on": 0.12}))["L + R -> C"] == 0.002 / NANOMOLAR


def test_a_unit_is_refused_where_the_file_has_none(read):
    with pytest.raises(InputError, match="does not say in which unit"):
        built(read(f"{SPECIES} J: A => B; c*k*A"), {"k": "1 /min"})


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("unit per_s = 1/second; off has per_s", "law of 'bind'"),
        ("go: at time > T: L = 0; T = 30 second", "event 'go'"),
        ("go: at time > 30 second: L = 0", "event 'go'"),
        ("unit uM = 1e-6 mole/litre; L = L0; L0 = 1 uM", "initial assignment of 'L'"),
    ],
)
def test_units_that_disagree_are_pointed_out(read, text, place):
    with pytest.warns(RuntimeWarning, match=f"do not agree in the {place}"):
        built(read(CELL + text))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (('id="L"', 'id="L" substanceUnits="item"'), "'bind'.*different units of substance"),
        (('id="L"', 'id="L" substanceUnits="gram"'), "'L'.*'gram'"),
        (('id="L"', 'id="L" substanceUnits="nothing"'), "'nothing' is not defined"),
        (("<model ", '<model extentUnits="mole" '), "'bind'.*extent"),
    ],
)
def test_substances_that_cannot_be_converted_are_refused(read, edit, message):
    with pytest.raises(InputError, match=message):
        read(CELL, edit)


# Space


def test_a_spatial_model_keeps_concentrations_and_rates(read):
    file = read(CELL)
    model = built(file, size=("20 um", 5, 1), diffusion={"L": "3 um^2/s"}, boundaries="periodic")
    assert model.diffusion == {"L": 3, "R": 0, "C": 0}
    assert model.reactions == built(file).reactions
    assert amounts(model.initial, model) == {"L": 1000 * NANOMOLAR, "R": 500 * NANOMOLAR}
    assert built(file, initial=[atrm.Fill("C", 3)]).initial == (atrm.Fill("C", 3),)
    with pytest.warns(RuntimeWarning, match=r"2 lengths.*1 µm thick"):
        flat = built(file, size=(20, 5))
    assert (flat.reactions, amounts(flat.initial, flat)) == (model.reactions, amounts(model.initial, model))
    with pytest.raises(InputError, match="Did you mean 'L'"):
        built(file, diffusion={"l": 1})


def test_a_file_without_units_fits_any_dimensions(read):
    model = built(read(f"{SPECIES} J: A + B => ; c*k*A*B"), size=(5, 2), diffusion={"A": 1})
    assert (rates(model), amounts(model.initial, model)) == ({"A + B -> 0": 3}, {"A": 300, "B": 200, "E": 100})


def test_a_membrane_is_a_square(read):
    edits = ('spatialDimensions="3"', 'spatialDimensions="2" units="um2"'), ('size="2"', 'size="4"')
    model = built(read(f"unit um2 = (1e-6 metre)^2; {SPECIES} J: A + B => ; c*k*A*B", *edits))
    assert (model.size, rates(model)) == ((2, 2), {"A + B -> 0": 3})


def test_a_compartment_with_no_size_is_the_box(read):
    edit = (' size="2"', "")
    model = built(read(f"{COUNTED} J: A + B => ; k*A*B", edit), size=(5, 2))
    assert (rates(model), model.initial[0]) == ({"A + B -> 0": 30}, atrm.Fill("A", 30))
    with pytest.raises(InputError, match="'c' has no size"):
        read(f"{SPECIES} J: A + B => ; k*A*B", edit)


def test_a_held_species_is_part_of_the_rates(read):
    file = read(f"{SPECIES} J: $A => B; c*k*A")
    assert built(file).initial[0] == atrm.Fill("A", 60)
    assert list(built(file, size=(9,), diffusion={"B": 1}).diffusion) == ["B", "E"]
    assert rates(built(file, {"A": 2})) == {"0 -> B": 6}
    with pytest.raises(InputError, match="'A' is a boundary"):
        built(file, initial=[atrm.Fill("A", 3)])


def test_doubtful_initial_values_are_pointed_out(read):
    with pytest.warns(RuntimeWarning, match="less than one molecule: 0.002 of 'A'"):
        built(read(f"{SPECIES} A = 1e-3"))
    with pytest.warns(RuntimeWarning, match="no initial value for 'B'"):
        built(read("A -> B; A; A = 5"))


# Files


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_comments_names_and_encodings_do_not_matter(read, tmp_path, encoding):
    (path := tmp_path / "cell.ANT").write_text(f'// 5 µM\n{CELL}L is "ligand µ"', encoding, newline="\r\n")
    notes = "<notes>µ, and not XHTML</notes><annotation><a/></annotation><listOfUnitDefinitions>"
    xml = translated(CELL).replace("<listOfUnitDefinitions>", notes).replace("UTF-8", encoding)
    (other := tmp_path / "cell.sbml").write_text(xml, encoding)
    assert repr(sbml.read(path)) == repr(sbml.read(other)) == repr(read(CELL)) != repr(read(CELL + "off = 4"))


def test_a_description_builds_without_libsbml_and_a_file_says_how_to_get_it(read):
    script = (
        "import pickle, sys; sys.modules['libsbml'] = None; from atrm.formats import sbml\n"
        "print(pickle.load(sys.stdin.buffer).build({}, {}).reactions[0].name); sbml.read('a.xml')"
    )
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(read(CELL)), capture_output=True)
    assert done.stdout.strip() == b"bind"
    assert b'pip install ".[sbml]"' in done.stderr


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level='


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([("</model>", "")], "Not valid XML.*line"),
        ([("<sbml ", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml ')], "DOCTYPE"),
        ([("<sbml ", "<html "), ("</sbml>", "</html>")], "not SBML"),
        ([('level="3"', 'level="1"')], "level 1"),
        ([(' hasOnlySubstanceUnits="false"', "")], "Not valid SBML, at line.*hasOnlySubstanceUnits"),
        ([("<ci> off </ci>", "<apply><minus/>" * 5000 + "<cn>1</cn>" + "</apply>" * 5000)], "nested"),
        ([('value="3"', 'value="3,5"')], "Not valid SBML, at line"),
        ([("<ci> off </ci>", "<cn> 3,5 </cn>")], "'3,5', which is no number"),
        ([("<ci> off </ci>", '<cn type="integer">3.5</cn>')], "'3.5', which is no number"),
        ([("<ci> off </ci>", "<ci> of </ci>")], "'bind'.*'of'"),
        ([('id="off"', 'id="on"')], "'on' is given twice"),
        ([("</model>", "</model><!--" + "x" * 20_000_000 + "-->")], "limit"),
        ([("level=", COMP), ("</model>", "<comp:listOfSubmodels/></model>")], "'comp'.*Flatten"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_xml_is_refused(read, edits, message):
    with pytest.raises(InputError, match=message):
        read(CELL, *edits)


def test_empty_lists_and_lists_out_of_order_do_no_harm(read):
    event = f"{CELL} at time > 1: L = 0"
    edits = ("</listOfProducts>", "</listOfProducts><listOfModifiers/>"), ("</model>", "<listOfRules/></model>")
    assert read(event, *edits, level=(2, 4)) == read(event, level=(2, 4))


def test_a_package_that_is_declared_and_not_used_does_no_harm(read):
    assert read(CELL, ("level=", COMP)) == read(CELL)


def test_functions_cannot_multiply_without_bound(read, monkeypatch):
    monkeypatch.setattr("atrm.formats.sbml.reader.MAX_NODES", 1000)
    functions = "".join(f"function f{n + 1}(x) f{n}(x) + f{n}(x) end;" for n in range(10))
    with pytest.raises(InputError, match=r"'J'.*over 1,000 parts"):
        read(f"function f0(x) x end; {functions} {SPECIES} J: A => ; f10(A)")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A -> B; k*A\nk = = 3", "Not valid Antimony.*line 2"),
        ('import "{other}"', "imports another file"),
        ('k = 1; import /* */ "{other}"', "Not valid Antimony"),
        ("// µ\nA → B; k*A", "Line 2 has '→'"),
        ("", "no species"),
        ("A -> B\0\0", "not a text file"),
        ("A -> B; " + "-" * 200_000 + "A", "Antimony"),
    ],
    ids=["syntax", "import", "hidden import", "arrow", "empty", "binary", "deep"],
)
def test_bad_antimony_is_refused(tmp_path, text, message):
    (other := tmp_path / "other.ant").write_text(CELL)
    (path := tmp_path / "bad.ant").write_text(text.format(other=other), "utf-8")
    with pytest.raises(InputError, match=f"bad.ant: .*{message}"):
        sbml.read(path)


def test_a_plain_number_warns_of_a_unit_that_the_law_implies(read):
    with pytest.warns(RuntimeWarning, match="'off' is given as a plain number.*1/min"):
        read(CELL).build({"off": 2}, {})
