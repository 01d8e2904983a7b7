# Hydra itself writes nothing, apart from multirun.yaml in a multirun's folder.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_multirun
    subdir: ${hydra.job.num}
  job:
    chdir: false
