# Particle noise alone: N particles against N = ∞ on the same mesh.
# The binomial engine has the law of the particle system, at a cost that does not depend on N.
# See each study's figures/noise.png, and docs/findings.md.
results: results-particles
studies:
  law:
    title: "The 1/√N law"
    density: {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 0.8
    horizon: 1.3
    particles: [1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12]
    <<: &method
      engine: binomial
      n: [25, 100, 400, 1600]
      seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]
      reference: grid

  # The larger a, the closer the density stays to the critical 1/α.
  critical:
    title: "Noise near the critical density"
    density: {kind: monomial, a: [1, 2, 4, 8]}
    alpha: 1.0
    horizon: 1e-4
    particles: [1e3, 1e6, 1e9, 1e12]
    <<: *method
