#!/bin/sh
# The commands behind each row of the leaderboard. Written by leaderboard.py.
set -e

# value-net-per-task
mec-train value-net:discount=0.95,episodes=2 --scenario paper-v1 --steps 1500000 --evaluations 0 --out runs/value-net/paper-v1
mec-train value-net:discount=0.95,episodes=2 --scenario tight-budget-v1 --steps 1500000 --evaluations 0 --out runs/value-net/tight-budget-v1
mec-train value-net:discount=0.95,episodes=2 --scenario rush-hour-v1 --steps 1500000 --evaluations 0 --out runs/value-net/rush-hour-v1
mec-train value-net:discount=0.95,episodes=2 --scenario outages-v1 --steps 1500000 --evaluations 0 --out runs/value-net/outages-v1
mec-train value-net:discount=0.95,episodes=2 --scenario highway-v1 --steps 1500000 --evaluations 0 --out runs/value-net/highway-v1
mec-train value-net:discount=0.95,episodes=2 --scenario late-positions-v1 --steps 1500000 --evaluations 0 --out runs/value-net/late-positions-v1
mec-train value-net:discount=0.95,episodes=2 --scenario metro-v1 --steps 1500000 --evaluations 0 --out runs/value-net/metro-v1
mec-train value-net:discount=0.95,episodes=2 --scenario augmented-reality-v1 --steps 1500000 --evaluations 0 --out runs/value-net/augmented-reality-v1
mec-train value-net:discount=0.95,episodes=2 --scenario vehicular-v1 --steps 1500000 --evaluations 0 --out runs/value-net/vehicular-v1
mec-train value-net:discount=0.99 --scenario sf-day-v1-training --trace cabspottingdata --steps 1000000 --evaluations 0 --out runs/value-net/sf-day-v1
mec-train value-net:discount=0.99,episodes=7 --scenario sf-downtown-v1-training --trace cabspottingdata --steps 1200000 --evaluations 0 --out runs/value-net/sf-downtown-v1
mec-eval suite --group 'value-net-per-task=runs/value-net/{task}' --data cabspottingdata

# lookahead
mec-eval suite --agent lookahead --data cabspottingdata

# adaptive
mec-eval suite --agent adaptive --data cabspottingdata

# value-net
mec-eval suite --agent value-net --data cabspottingdata

# fair
mec-eval suite --agent fair --data cabspottingdata

# ppo
mec-eval suite --agent ppo --data cabspottingdata

# pace-aware:V=auto
mec-eval suite --agent pace-aware:V=auto --data cabspottingdata

# best-response:V=auto
mec-eval suite --agent best-response:V=auto --data cabspottingdata

# dqn
mec-train dqn --scenario paper-v1 --seed 0 --evaluations 0 --out runs/dqn-paper-v1-0
mec-train dqn --scenario paper-v1 --seed 1 --evaluations 0 --out runs/dqn-paper-v1-1
mec-train dqn --scenario paper-v1 --seed 2 --evaluations 0 --out runs/dqn-paper-v1-2
mec-train dqn --scenario vehicular-v1 --seed 0 --evaluations 0 --out runs/dqn-vehicular-v1-0
mec-eval suite --group 'dqn=runs/dqn-{task}-*' --task paper-v1 --task vehicular-v1

# receding-horizon
mec-eval suite --agent receding-horizon --task paper-v1 --task tight-budget-v1 --task rush-hour-v1 --task outages-v1 --task highway-v1 --task late-positions-v1 --task vehicular-v1

# distance-mdp
mec-eval suite --agent distance-mdp --task paper-v1 --task tight-budget-v1 --task rush-hour-v1 --task outages-v1 --task highway-v1 --task late-positions-v1 --task augmented-reality-v1 --task vehicular-v1

# mappo
mec-train mappo --scenario paper-v1 --seed 0 --evaluations 0 --out runs/mappo-paper-v1-0
mec-train mappo --scenario paper-v1 --seed 1 --evaluations 0 --out runs/mappo-paper-v1-1
mec-train mappo --scenario paper-v1 --seed 2 --evaluations 0 --out runs/mappo-paper-v1-2
mec-train mappo --scenario vehicular-v1 --seed 0 --steps 600000 --evaluations 0 --out runs/mappo-vehicular-v1-0
mec-eval suite --group 'mappo=runs/mappo-{task}-*' --task paper-v1 --task vehicular-v1

# markov:V=auto
mec-eval suite --agent markov:V=auto --data cabspottingdata

# genetic
mec-eval suite --agent genetic --task paper-v1 --task vehicular-v1

# recurrent-ppo
mec-train recurrent-ppo --scenario paper-v1 --seed 0 --evaluations 0 --out runs/recurrent-ppo-paper-v1-0
mec-train recurrent-ppo --scenario paper-v1 --seed 1 --evaluations 0 --out runs/recurrent-ppo-paper-v1-1
mec-train recurrent-ppo --scenario paper-v1 --seed 2 --evaluations 0 --out runs/recurrent-ppo-paper-v1-2
mec-train recurrent-ppo --scenario vehicular-v1 --seed 0 --steps 600000 --evaluations 0 --out runs/recurrent-ppo-vehicular-v1-0
mec-eval suite --group 'recurrent-ppo=runs/recurrent-ppo-{task}-*' --task paper-v1 --task vehicular-v1

# always-migrate
mec-eval suite --agent always-migrate --data cabspottingdata

# gk
mec-eval suite --agent gk --data cabspottingdata

# grk
mec-eval suite --agent grk --data cabspottingdata

# thompson
mec-eval suite --agent thompson --task paper-v1 --task tight-budget-v1 --task rush-hour-v1 --task outages-v1 --task highway-v1 --task late-positions-v1 --task vehicular-v1

# fmec
mec-eval suite --agent fmec --data cabspottingdata

# gm
mec-eval suite --agent gm --data cabspottingdata

# never-migrate
mec-eval suite --agent never-migrate --data cabspottingdata

# random
mec-eval suite --agent random --data cabspottingdata
