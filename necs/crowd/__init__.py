"""The crowd, what moves it, and the one step by which it moves."""

from necs.crowd.crowd import Crowd
from necs.crowd.noise import Noise
from necs.crowd.segment import Segment, Tracks
from necs.crowd.simulator import Move, Outcome, Simulator

__all__ = ["Crowd", "Move", "Noise", "Outcome", "Segment", "Simulator", "Tracks"]
