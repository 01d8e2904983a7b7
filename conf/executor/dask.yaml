_target_: torchcoop.DaskExecutor
address: null # a running scheduler, tcp://HOST:8786; null starts a cluster on 127.0.0.1
timeout: 5 # seconds to wait for the scheduler
