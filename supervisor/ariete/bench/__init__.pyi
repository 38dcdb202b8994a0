from .rig import Realism as Realism, Rig as Rig, Variation as Variation
