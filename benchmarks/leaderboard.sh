#!/bin/sh
# The commands behind each row of the leaderboard. Written by leaderboard.py.
set -e

# v2: adaptive
mec-eval suite --suite v2 --agent adaptive --data cabspottingdata

# v2: value-net-per-task
mec-train value-net:discount=0.95 --suite v2 --runs 3 --steps 1500000 --evaluations 0
mec-eval suite --suite v2 --group value-net-per-task=runs/value-net-v2 --data cabspottingdata

# v2: lookahead
mec-eval suite --suite v2 --agent lookahead --data cabspottingdata

# v2: value-net
mec-eval suite --suite v2 --agent value-net --data cabspottingdata

# v2: myopic
mec-eval suite --suite v2 --agent myopic

# v2: fair
mec-eval suite --suite v2 --agent fair --data cabspottingdata

# v2: lookahead without estimates
mec-eval suite --suite v2 --group 'lookahead without estimates=lookahead:agent_wrappers=[]'

# v2: stock PPO
mec-train examples/stock_sb3.py:StockPPO --suite v2 --runs 3 --evaluations 0 --data cabspottingdata
mec-eval suite --suite v2 --group 'stock PPO=runs/StockPPO-v2' --data cabspottingdata

# v2: dqn-per-task
mec-train dqn:motion=true,steps=8400000 --suite v2 --runs 3 --evaluations 0
mec-eval suite --suite v2 --group dqn-per-task=runs/dqn-v2

# v2: ppo
mec-eval suite --suite v2 --agent ppo --data cabspottingdata

# v2: mappo-per-task
mec-train mappo:motion=true,turns=8,steps=3900000 --suite v2 --runs 3 --evaluations 0
mec-eval suite --suite v2 --group mappo-per-task=runs/mappo-v2

# v2: stock DQN
mec-train examples/stock_sb3.py:StockDQN --suite v2 --runs 3 --evaluations 0
mec-eval suite --suite v2 --group 'stock DQN=runs/StockDQN-v2'

# v2: pace-aware:V=auto
mec-eval suite --suite v2 --agent pace-aware:V=auto --data cabspottingdata

# v2: receding-horizon
mec-eval suite --suite v2 --agent receding-horizon

# v2: dead-reckoning
mec-eval suite --suite v2 --agent dead-reckoning

# v2: distance-mdp
mec-eval suite --suite v2 --agent distance-mdp

# v2: best-response:V=auto
mec-eval suite --suite v2 --agent best-response:V=auto --data cabspottingdata

# v2: recurrent-ppo-per-task
mec-train recurrent-ppo:motion=true,steps=4400000 --suite v2 --runs 3 --evaluations 0
mec-eval suite --suite v2 --group recurrent-ppo-per-task=runs/recurrent-ppo-v2

# v2: greedy rule
mec-eval suite --suite v2 --group 'greedy rule=benchmarks/stock_rl.py:greedy'

# v2: dqn
mec-eval suite --suite v2 --agent dqn

# v2: genetic
mec-eval suite --suite v2 --agent genetic

# v2: markov:V=auto
mec-eval suite --suite v2 --agent markov:V=auto --data cabspottingdata

# v2: gk
mec-eval suite --suite v2 --agent gk --data cabspottingdata

# v2: mappo
mec-eval suite --suite v2 --agent mappo

# v2: thompson
mec-eval suite --suite v2 --agent thompson

# v2: recurrent-ppo
mec-eval suite --suite v2 --agent recurrent-ppo

# v2: grk
mec-eval suite --suite v2 --agent grk --data cabspottingdata

# v2: gm
mec-eval suite --suite v2 --agent gm --data cabspottingdata

# v2: always-migrate
mec-eval suite --suite v2 --agent always-migrate --data cabspottingdata

# v2: exact
mec-eval suite --suite v2 --agent exact || true  # it refuses every task

# v2: fmec
mec-eval suite --suite v2 --agent fmec --data cabspottingdata

# v2: never-migrate
mec-eval suite --suite v2 --agent never-migrate --data cabspottingdata

# v2: random
mec-eval suite --suite v2 --agent random --data cabspottingdata

# v2: receding-horizon, told the next position
python benchmarks/leaderboard.py --forecast mec_gym.wrappers:Forecast:slots=1,metres=0 --label 'receding-horizon, told the next position' --agent receding-horizon

# v1: value-net-per-task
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
mec-eval suite --suite v1 --group 'value-net-per-task=runs/value-net/{task}' --data cabspottingdata

# v1: lookahead
mec-eval suite --suite v1 --agent lookahead --data cabspottingdata

# v1: adaptive
mec-eval suite --suite v1 --agent adaptive --data cabspottingdata

# v1: value-net
mec-eval suite --suite v1 --agent value-net --data cabspottingdata

# v1: fair
mec-eval suite --suite v1 --agent fair --data cabspottingdata

# v1: ppo
mec-eval suite --suite v1 --agent ppo --data cabspottingdata

# v1: pace-aware:V=auto
mec-eval suite --suite v1 --agent pace-aware:V=auto --data cabspottingdata

# v1: best-response:V=auto
mec-eval suite --suite v1 --agent best-response:V=auto --data cabspottingdata

# v1: dqn
mec-train dqn --scenario paper-v1 --seed 0 --evaluations 0 --out runs/dqn-paper-v1-0
mec-train dqn --scenario paper-v1 --seed 1 --evaluations 0 --out runs/dqn-paper-v1-1
mec-train dqn --scenario paper-v1 --seed 2 --evaluations 0 --out runs/dqn-paper-v1-2
mec-train dqn --scenario vehicular-v1 --seed 0 --evaluations 0 --out runs/dqn-vehicular-v1-0
mec-eval suite --suite v1 --group 'dqn=runs/dqn-{task}-*' --task paper-v1 --task vehicular-v1

# v1: receding-horizon
mec-eval suite --suite v1 --agent receding-horizon --task paper-v1 --task tight-budget-v1 --task rush-hour-v1 --task outages-v1 --task highway-v1 --task late-positions-v1 --task vehicular-v1

# v1: distance-mdp
mec-eval suite --suite v1 --agent distance-mdp --task paper-v1 --task tight-budget-v1 --task rush-hour-v1 --task outages-v1 --task highway-v1 --task late-positions-v1 --task augmented-reality-v1 --task vehicular-v1

# v1: mappo
mec-train mappo --scenario paper-v1 --seed 0 --evaluations 0 --out runs/mappo-paper-v1-0
mec-train mappo --scenario paper-v1 --seed 1 --evaluations 0 --out runs/mappo-paper-v1-1
mec-train mappo --scenario paper-v1 --seed 2 --evaluations 0 --out runs/mappo-paper-v1-2
mec-train mappo --scenario vehicular-v1 --seed 0 --steps 600000 --evaluations 0 --out runs/mappo-vehicular-v1-0
mec-eval suite --suite v1 --group 'mappo=runs/mappo-{task}-*' --task paper-v1 --task vehicular-v1

# v1: markov:V=auto
mec-eval suite --suite v1 --agent markov:V=auto --data cabspottingdata

# v1: genetic
mec-eval suite --suite v1 --agent genetic --task paper-v1 --task vehicular-v1

# v1: recurrent-ppo
mec-train recurrent-ppo --scenario paper-v1 --seed 0 --evaluations 0 --out runs/recurrent-ppo-paper-v1-0
mec-train recurrent-ppo --scenario paper-v1 --seed 1 --evaluations 0 --out runs/recurrent-ppo-paper-v1-1
mec-train recurrent-ppo --scenario paper-v1 --seed 2 --evaluations 0 --out runs/recurrent-ppo-paper-v1-2
mec-train recurrent-ppo --scenario vehicular-v1 --seed 0 --steps 600000 --evaluations 0 --out runs/recurrent-ppo-vehicular-v1-0
mec-eval suite --suite v1 --group 'recurrent-ppo=runs/recurrent-ppo-{task}-*' --task paper-v1 --task vehicular-v1

# v1: always-migrate
mec-eval suite --suite v1 --agent always-migrate --data cabspottingdata

# v1: gk
mec-eval suite --suite v1 --agent gk --data cabspottingdata

# v1: grk
mec-eval suite --suite v1 --agent grk --data cabspottingdata

# v1: thompson
mec-eval suite --suite v1 --agent thompson --task paper-v1 --task tight-budget-v1 --task rush-hour-v1 --task outages-v1 --task highway-v1 --task late-positions-v1 --task vehicular-v1

# v1: fmec
mec-eval suite --suite v1 --agent fmec --data cabspottingdata

# v1: gm
mec-eval suite --suite v1 --agent gm --data cabspottingdata

# v1: never-migrate
mec-eval suite --suite v1 --agent never-migrate --data cabspottingdata

# v1: random
mec-eval suite --suite v1 --agent random --data cabspottingdata
