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
  hydra_logging: # only launchers and sweepers log: where their jobs' output is, and the best trial
    root: {}
    handlers:
      console: { class: logging.StreamHandler, stream: "ext://sys.stdout" }
    loggers:
      hydra_plugins: { level: INFO, handlers: [console] }
