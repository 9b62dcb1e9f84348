"""The experiments of Zhang, Sun and Wang, "Networked Restless Multi-Arm Bandits with Reinforcement Learning"."""
