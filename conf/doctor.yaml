defaults: [common, _self_]

timing: true  # time each device, as well as checking it
timeout: 300.0  # seconds after which a check counts as hung; the first run compiles kernels
