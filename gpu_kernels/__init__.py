"""The mathematics: kernel sources, their back ends and a plan for each scheme."""
