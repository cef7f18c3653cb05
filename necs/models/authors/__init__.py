"""The network of Minartz et al. (2025), as their released code defines it.

- Positions are in units of 10 m, from (40, −3) m on the platform and from the middle of any other
  site. The axes are (y, x). Standard deviations are softplus + 0.01 in those units.
- Six virtual nodes along each exit send messages to every person. They receive none, but are
  updated in every layer and have latent variables.
- The edge correction acts on the predicted positions of simulated people and context alike, and
  leaves the velocity as it is.
- The loss is (NLL + β (KL + 1000 R)) / nodes, where R sums the errors in relative position over all
  edges. Context counts in it, but its outputs pass no gradient.

We depart from their code in a few details. Some initial weights are smaller than torch's, with
which the KL divergence reaches thousands of nats a person. A window starts no more finely than the
recording's rows, and a step that was not measured is left out of the loss. Validation takes single
steps at the final β, so its loss may rise late in a run, while the training rollouts grow.

Geometry and global nodes are further virtual nodes that the authors tried and left out. Ours are 2
m apart along the walls, and on a grid of 6 × 3.
"""
