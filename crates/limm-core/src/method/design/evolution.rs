//! Differential evolution in the box `[-1, 1]^n`, as an argmin solver.
//!
//! argmin's own global solvers are particle swarm and annealing. Feasible methods fill a thin
//! curved sliver of the box, which steps along differences between members can follow.

use argmin::core::{
    CostFunction, Error, KV, PopulationState, Problem, Solver, TerminationReason, TerminationStatus,
};

type State = PopulationState<Vec<f64>, f64>;

pub(super) struct DifferentialEvolution {
    dimension: usize,
    random: SplitMix64,
    members: Vec<Member>,
}

struct Member {
    point: Vec<f64>,
    cost: f64,
}

const MEMBERS_PER_DIMENSION: usize = 20;
const CROSSOVER: f64 = 0.95;

impl DifferentialEvolution {
    pub fn new(dimension: usize, seed: u64) -> Self {
        Self { dimension, random: SplitMix64(seed), members: Vec::new() }
    }

    fn report(&self, state: State) -> (State, Option<KV>) {
        let best = self.members.iter().min_by(|a, b| a.cost.total_cmp(&b.cost));
        let best = best.expect("the population is never empty");
        (state.individual(best.point.clone()).cost(best.cost), None)
    }

    fn trial(&mut self, parent: usize) -> Vec<f64> {
        let [base, plus, minus] = [(); 3].map(|()| self.random.below(self.members.len()));
        let stride = 0.4 + 0.5 * self.random.unit();
        let coordinate = |j| {
            let at = |member: usize| -> f64 { self.members[member].point[j] };
            let mutant = at(base) + stride * (at(plus) - at(minus));
            if self.random.unit() > CROSSOVER {
                at(parent)
            } else if mutant.abs() > 1.0 {
                (at(parent) + mutant.signum()) / 2.0
            } else {
                mutant
            }
        };
        (0..self.dimension).map(coordinate).collect()
    }
}

impl<O: CostFunction<Param = Vec<f64>, Output = f64>> Solver<O, State> for DifferentialEvolution {
    fn name(&self) -> &str {
        "Differential evolution"
    }

    fn init(
        &mut self,
        problem: &mut Problem<O>,
        state: State,
    ) -> Result<(State, Option<KV>), Error> {
        for _ in 0..MEMBERS_PER_DIMENSION * self.dimension {
            let point = (0..self.dimension).map(|_| 2.0 * self.random.unit() - 1.0).collect();
            self.members.push(Member { cost: problem.cost(&point)?, point });
        }
        Ok(self.report(state))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        state: State,
    ) -> Result<(State, Option<KV>), Error> {
        for parent in 0..self.members.len() {
            let point = self.trial(parent);
            let cost = problem.cost(&point)?;
            if cost <= self.members[parent].cost {
                self.members[parent] = Member { point, cost };
            }
        }
        Ok(self.report(state))
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        if self.members.iter().all(|member| member.cost - state.get_best_cost() < 1e-7) {
            TerminationStatus::Terminated(TerminationReason::SolverConverged)
        } else {
            TerminationStatus::NotTerminated
        }
    }
}

/// Written out because a seed must give the same method for good, which `rand` does not promise.
struct SplitMix64(u64);

impl SplitMix64 {
    fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.0;
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((bits ^ (bits >> 31)) >> 11) as f64 / (1u64 << 53) as f64
    }

    fn below(&mut self, count: usize) -> usize {
        (self.unit() * count as f64) as usize
    }
}
