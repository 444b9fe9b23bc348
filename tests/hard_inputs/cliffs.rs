//! The default against every fixed choice on random stiff systems, and against itself at the next size.
//! `PROPTEST_CASES=3000` runs more.

use std::cell::Cell;

use limm_core::Options;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use crate::stiff_systems::{Case, Run, alternatives};
use crate::support::seeded;

/// The most that the default may cost over the best fixed choice.
const REGRET: f64 = 3.0;

/// The change of the work that counts as a jump.
const JUMP: f64 = 1.5;

/// Far more counted seconds than any of these systems needs.
const STALL: f64 = 10.0;

fn by_default(case: Case) -> Run {
    case.run(Options::new(), STALL).unwrap_or_else(|| panic!("{case:?} has failed or stalled"))
}

#[test]
fn the_default_is_never_far_behind_a_fixed_choice_and_does_not_jump_with_the_size() {
    let config = seeded(200);
    let cases = config.cases;
    let jumps = Cell::new(0);
    let outcome = TestRunner::new(config).run(&any::<u64>().prop_map(Case::draw), |case| {
        let own = by_default(case);
        for (name, options) in alternatives() {
            let other = case.run(options, own.work / REGRET).map(|run| run.account);
            prop_assert!(other.is_none(), "{name} wins: {}\n{}", other.unwrap(), own.account);
        }
        if case.transient == 0.0 {
            let error = own.gaps.iter().map(|gap| gap * gap).sum::<f64>() / case.size as f64;
            prop_assert!(error.sqrt() <= 300.0 * case.tolerance, "the error is {:e}", error.sqrt());
        }
        let larger = by_default(Case { size: case.size + 1, ..case });
        let change = (larger.work / own.work).max(own.work / larger.work);
        if change > JUMP {
            println!("{change:.2} for {case:?}");
            jumps.set(jumps.get() + 1);
        }
        Ok(())
    });
    outcome.unwrap();
    // A run that is close to a change of solver or order may take it at one size and not at the next.
    assert!(jumps.get() <= 1 + cases / 50, "{} of {cases} cases jump", jumps.get());
}
