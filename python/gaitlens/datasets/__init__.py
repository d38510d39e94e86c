"""Public data sets, your own tables of recordings, and simulated cohorts."""

from gaitlens.datasets.audit import audit
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.cycle_files import load_angles, load_cycles, load_freeze_trial
from gaitlens.datasets.daphnet import load_daphnet
from gaitlens.datasets.gaitpdb import download_gaitpdb, load_gaitpdb
from gaitlens.datasets.koa import load_koa
from gaitlens.datasets.remap import load_remap
from gaitlens.datasets.simulated.cycles import simulate_cycles, simulate_walks
from gaitlens.datasets.simulated.force import simulate_floor_mat, simulate_force
from gaitlens.datasets.simulated.freezing import simulate_freezing
from gaitlens.datasets.simulated.skeleton import simulate_tug
from gaitlens.datasets.table_reading import load_table
from gaitlens.datasets.turning import load_turning

__all__ = [
    "Cohort",
    "Trial",
    "audit",
    "download_gaitpdb",
    "load_angles",
    "load_cycles",
    "load_daphnet",
    "load_freeze_trial",
    "load_gaitpdb",
    "load_koa",
    "load_remap",
    "load_table",
    "load_turning",
    "simulate_cycles",
    "simulate_floor_mat",
    "simulate_force",
    "simulate_freezing",
    "simulate_tug",
    "simulate_walks",
]
