"""SBML and Antimony files, as models of mass action.

`document` opens a file and `reader` copies it into a `description`; only those two need libsbml. For given parameters,
`model` works out the `history` of the compartment, from its `kinetics` and `events`, and `builder` puts that in a box.
"""

from pathlib import Path

from atrm._errors import InputError
from atrm.formats.sbml.description import naming
from atrm.formats.sbml.model import SBMLModel

__all__ = ["SBMLModel", "read"]


def read(path: Path) -> SBMLModel:
    """The model in an SBML file, or in an Antimony file if its suffix is .ant."""
    with naming(str(path)):
        try:
            from atrm.formats.sbml.document import open_document
            from atrm.formats.sbml.reader import describe, names_in
        except ImportError as error:
            raise InputError(
                f'SBML and Antimony need python-libsbml ({error}). In atrm\'s folder, run: pip install ".[sbml]"'
            ) from None
        document = open_document(Path(path))
        return SBMLModel(describe(document), names_in(document))
