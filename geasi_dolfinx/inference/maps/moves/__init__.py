"""The list of moves. A new kind of finding is a move in a file of its own, and a line here."""

from geasi_dolfinx.inference.maps.moves.add import Add
from geasi_dolfinx.inference.maps.moves.cut import cut
from geasi_dolfinx.inference.maps.moves.drop import Drop, exchange
from geasi_dolfinx.inference.maps.moves.free import FreeBlocks, FreeSpeed, fix
from geasi_dolfinx.inference.maps.moves.recheck import recheck
from geasi_dolfinx.inference.maps.moves.shift import Shift
from geasi_dolfinx.inference.maps.moves.split import Split
from geasi_dolfinx.inference.maps.moves.tear import tear
from geasi_dolfinx.inference.maps.moves.toggle import erase, toggle
from geasi_dolfinx.inference.maps.search import Move
from geasi_dolfinx.inference.options import TissueChoice
from geasi_dolfinx.priors.prior import FREE_SPEED
from geasi_dolfinx.priors.tissue import smooth_tissue

free_speed = FreeSpeed(lambda _: [FREE_SPEED])
free_tissue = FreeBlocks(lambda tissue: [FREE_SPEED, smooth_tissue(tissue)])

# They are tried in this order, and from the first again after each success.
SITE_MOVES: list[Move] = [Drop(), Add(), Split(), Shift(), recheck, exchange]
LINE_MOVES: list[Move] = [toggle, cut, erase, tear]
HEART_MOVES: list[Move] = [free_speed, free_tissue]


def moves_for(choice: TissueChoice) -> list[Move]:
    """The moves that a choice of tissue allows."""
    if choice == "given":
        return SITE_MOVES
    return [fix, *SITE_MOVES, *HEART_MOVES] if choice == "auto" else [*SITE_MOVES, *HEART_MOVES]
