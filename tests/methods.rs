//! Methods as values: coefficients, the paper's table, the new sets, and the method file.

use limm_core::method::{
    ClassicalMethod, Complex64, Family, Method, MethodError, MethodFileError, MethodSet, Rational,
};
use num_traits::{FromPrimitive, Signed, ToPrimitive, Zero};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

fn fractions(text: &str) -> Vec<Rational> {
    text.split_whitespace().map(|fraction| fraction.parse().unwrap()).collect()
}

fn exact([alpha, beta, mu, nu]: [&str; 4]) -> Result<Method<Rational>, MethodError> {
    Method::new(&fractions(alpha), &fractions(beta), &fractions(mu), &fractions(nu))
}

fn floats(values: &[Rational]) -> Vec<f64> {
    values.iter().map(|x| x.to_f64().unwrap()).collect()
}

fn shipped() -> impl Iterator<Item = MethodSet> {
    MethodSet::names().map(|name| MethodSet::named(name).unwrap())
}

/// Second-order Adams-Bashforth, with an implicit part that needs its `nu` to keep that order.
const WITH_NU: [&str; 4] = ["1 -1 0", "0 3/2 -1/2", "1/2 -1/2 0", "0 -1/4 -1/4"];

mod coefficients {
    use super::*;

    #[test]
    fn equal_the_reference() {
        let reference: serde_json::Value =
            serde_json::from_str(include_str!("data/coefficients.json")).unwrap();
        let cases = reference["cases"].as_array().unwrap();
        assert_eq!(cases.len(), 18);
        for case in cases {
            let [c, alpha, beta, mu] = ["c", "alpha", "beta", "mu"].map(|key| {
                let list: Vec<String> = serde_json::from_value(case[key].clone()).unwrap();
                fractions(&list.join(" "))
            });
            let set = MethodSet::published(serde_json::from_value(case["family"].clone()).unwrap());
            let exact = set.exact_method(c.len() + 1).unwrap().on_grid(&c).unwrap();
            assert_eq!([exact.alpha(), exact.beta(), exact.mu()], [&alpha, &beta, &mu]);
            let float = set.method(c.len() + 1).unwrap().on_grid(&floats(&c)).unwrap();
            let computed = [float.alpha(), float.beta(), float.mu()].concat();
            for (x, truth) in computed.iter().zip(floats(&[alpha, beta, mu].concat())) {
                assert!((x - truth).abs() <= 1e-12, "{case}");
            }
        }
    }

    /// Abscissae whose steps lie between `1/spread` and `spread` times the new one.
    fn grid(spread: f64) -> impl Strategy<Value = Vec<f64>> {
        prop::collection::vec(-1.0..1.0_f64, 5).prop_map(move |exponents| {
            let steps = exponents.iter().map(|&exponent| spread.powf(exponent));
            (1..=5).map(|count| steps.clone().take(count).sum()).collect()
        })
    }

    fn rationals(c: &[f64]) -> Vec<Rational> {
        c.iter().map(|&c| Rational::from_f64(c).unwrap()).collect()
    }

    proptest! {
        #![proptest_config(seeded(48))]

        #[test]
        fn keep_their_order_on_wild_histories(c in grid(1e3), pick in 0..shipped().count(), k in 2..=6_usize) {
            let set = shipped().nth(pick).unwrap();
            let k = k.min(set.max_order());
            let exact = set.exact_method(k).unwrap().on_grid(&rationals(&c[..k - 1])).unwrap();
            prop_assert_eq!(exact.order(set.family()), k);
            prop_assert!((&exact.beta()[k] + &exact.mu()[k]).is_zero());

            let float = set.method(k).unwrap().on_grid(&c[..k - 1]).unwrap();
            let truth = [exact.beta(), exact.mu()].concat();
            let size = truth.iter().map(Signed::abs).max().unwrap().to_f64().unwrap();
            for (x, truth) in [float.beta(), float.mu()].concat().iter().zip(floats(&truth)) {
                prop_assert!((x - truth).abs() <= 1e-12 * size, "{x} against {truth}");
            }
        }

        #[test]
        fn of_a_users_method_keep_their_order(c in grid(4.0), pick in 0..shipped().count(), k in 1..=6_usize) {
            let set = shipped().nth(pick).unwrap();
            let model = set.method(k.min(set.max_order())).unwrap();
            let copy = Method::new(model.alpha(), model.beta(), model.mu(), &[]).unwrap();
            for method in [copy, exact(WITH_NU).unwrap().to_float()] {
                let moved = method.on_grid(&c[..method.steps() - 1]).unwrap();
                prop_assert_eq!(moved.alpha(), method.alpha());
                for family in [Family::Limm, Family::LimmW] {
                    prop_assert_eq!(moved.order(family), method.order(family));
                }
            }
        }
    }

    #[test]
    fn of_adams_bashforth_follow_the_textbook_on_uneven_steps() {
        let method = exact(["1 -1 0", "0 3/2 -1/2", "0 0 0", ""]).unwrap();
        let moved = method.on_grid(&fractions("1/4")).unwrap();
        assert_eq!((moved.beta(), moved.mu()), (&fractions("0 3 -2")[..], method.mu()));
        let with_nu = exact(WITH_NU).unwrap();
        assert_eq!(with_nu.on_grid(&fractions("1")), Ok(with_nu.clone()));
        assert_eq!(with_nu.on_grid(&fractions("7/10")).unwrap().order(Family::LimmW), 2);
    }
}

mod analysis {
    use super::*;

    /// Whether `value` rounds to `printed`.
    fn prints_as(value: f64, printed: &str) -> bool {
        let digits = printed.split_once('.').map_or(0, |(_, decimals)| decimals.len());
        format!("{value:.digits$}") == printed
    }

    #[test]
    fn limm_rows_equal_the_papers_table() {
        for (family, angles, errors) in [
            (
                Family::Limm,
                ["90.0000", "90.0000", "87.7849", "78.0742", "72.9999"],
                ["0.500000", "0.222222", "0.167344", "0.204625", "0.217405"],
            ),
            (
                Family::LimmW,
                ["90.0000", "90.0000", "87.3899", "77.9101", "70.3168"],
                ["0.500000", "0.424915", "0.403238", "0.380873", "0.365325"],
            ),
        ] {
            for k in 1..=5 {
                let method = MethodSet::published(family).method(k).unwrap();
                assert!(
                    prints_as(method.stability().angle().unwrap(), angles[k - 1]),
                    "{family} {k}"
                );
                assert!(prints_as(method.error_constant(family), errors[k - 1]), "{family} {k}");
            }
        }
    }

    #[test]
    fn classical_rows_equal_the_papers_table() {
        let angles = ["90.00", "90.00", "86.03", "73.35", "51.84"];
        let explicit = ["0.500000", "0.416667", "0.375000", "0.348611", "0.329861"];
        // The paper truncates 1/24 to 0.041666. It rounds everything else.
        let implicit = ["0.083333", "0.041667", "0.026389", "0.018750", "0.014269"];
        for k in 1..=5 {
            let bdf = ClassicalMethod::bdf(k).unwrap();
            assert!(prints_as(bdf.stability().angle().unwrap(), angles[k - 1]));
            assert_eq!(bdf.normalized_error(), 1.0 / (k + 1) as f64);
            let bashforth = ClassicalMethod::explicit_adams(k).unwrap();
            assert!(prints_as(bashforth.normalized_error(), explicit[k - 1]));
            assert_eq!(bashforth.stability().angle(), None);
            let moulton = ClassicalMethod::implicit_adams(k).unwrap();
            assert!(prints_as(moulton.normalized_error(), implicit[k - 1]));
            assert_eq!(moulton.stability().angle(), (k == 1).then_some(90.0));
        }
        assert!(ClassicalMethod::bdf(7).unwrap().stability().parasitic_root() > 1.0);
    }

    #[test]
    fn new_methods_meet_their_limits() {
        for (name, k, min_angle, max_damping) in [
            ("limm-w-damped", 3, 87.4, 0.6),
            ("limm-w-damped", 4, 80.0, 0.7),
            ("limm-w-damped", 5, 72.0, 0.8),
            ("limm-6", 6, 60.0, 0.9),
            ("limm-w-6", 6, 60.0, 0.9),
        ] {
            let set = MethodSet::named(name).unwrap();
            let method = set.exact_method(k).unwrap();
            let stability = method.stability();
            assert_eq!(method.order(set.family()), k);
            assert!(stability.angle().unwrap() >= min_angle);
            assert!(stability.damping_at_infinity() <= max_damping);
            assert!(method.normalized_error(set.family()) <= 1.0);

            // The roots along a ray confirm the angle without the root locus.
            let worst = |degrees: f64| {
                let ray = (-1500..2000)
                    .map(|i| -Complex64::from_polar(1.005_f64.powi(i), degrees.to_radians()));
                ray.map(|z| stability.amplification(z)).fold(0.0, f64::max)
            };
            assert!(worst(min_angle) <= 1.0 && worst(min_angle + 0.05) > 1.0, "{name} {k}");

            #[cfg(feature = "design")]
            {
                let design = limm_core::method::Design::new(set.family(), k);
                assert_eq!(
                    design.min_angle(min_angle).max_damping(max_damping).search(),
                    Ok(method)
                );
            }
        }
    }

    #[test]
    fn the_sets_of_order_six_extend_those_of_order_five() {
        for (longer, shorter) in [("limm-6", "limm-published"), ("limm-w-6", "limm-w-damped")] {
            let [longer, shorter] = [longer, shorter].map(|name| MethodSet::named(name).unwrap());
            assert!((1..=5).all(|k| longer.exact_method(k) == shorter.exact_method(k)));
        }
    }

    #[test]
    fn the_published_w_methods_tolerate_little_mismatch() {
        let ends = [["0.91", "inf"], ["0.98", "2.66"], ["1.00", "1.37"], ["1.00", "1.19"]];
        for (k, [low, high]) in (2..).zip(ends) {
            let range =
                MethodSet::published(Family::LimmW).method(k).unwrap().theta_range().unwrap();
            let near = |end: f64, printed: &str| {
                end == printed.parse::<f64>().unwrap()
                    || (end - printed.parse::<f64>().unwrap()).abs() < 0.01
            };
            assert!(near(*range.start(), low) && near(*range.end(), high), "{k}: {range:?}");
        }
        for undamped in [WITH_NU, ["1 -1", "0 1", "1/2 -1/2", ""], ["1 -1", "0 1", "0 0", ""]] {
            assert_eq!(exact(undamped).unwrap().theta_range(), None);
        }
    }

    /// Whether the method's own recurrence decays on `y' = -1e9 y` with `A = theta J` and `h = 1`.
    fn decays(method: &Method, theta: f64) -> bool {
        let weights: Vec<f64> = (0..=method.steps())
            .map(|i| method.alpha()[i] + 1e9 * (method.beta()[i] + theta * method.mu()[i]))
            .collect();
        let mut past: Vec<f64> = (1..weights.len()).map(|i| (i as f64).powi(2).sin()).collect();
        for _ in 0..200_000 {
            let new = -past.iter().zip(&weights[1..]).map(|(y, w)| y * w).sum::<f64>() / weights[0];
            past.rotate_right(1);
            past[0] = new;
        }
        past.iter().all(|y| y.abs() < 1e-3)
    }

    #[test]
    fn stiff_components_decay_just_within_the_range_of_theta() {
        for set in shipped().filter(|set| set.family() == Family::LimmW) {
            for method in (1..).map_while(|k| set.method(k)) {
                let (low, high) = method.theta_range().unwrap().into_inner();
                assert!(
                    decays(&method, 1.005 * low) && !decays(&method, 0.995 * low),
                    "{method:?}"
                );
                assert!(decays(&method, 0.995 * high.min(100.0)), "{method:?}");
                assert!(high.is_infinite() || !decays(&method, 1.005 * high), "{method:?}");
            }
        }
    }

    #[cfg(feature = "design")]
    #[test]
    fn designer_widens_the_range_of_theta_on_demand() {
        use limm_core::method::{Design, DesignError};
        let design = Design::new(Family::LimmW, 4);
        let [plain, wide] = [design.clone(), design.clone().theta_range(0.95..=1.6)]
            .map(|design| design.search().unwrap().to_float());
        assert!([0.951, 1.2, 1.599].iter().all(|&theta| decays(&wide, theta)));
        assert!(!decays(&plain, 0.951));
        assert!(wide.stability().angle().unwrap() >= 60.0);
        assert_eq!(design.clone().theta_range(0.3..=1.0).search(), Err(DesignError::NotFound));
        for bad in [1.1..=1.2, 0.0..=1.0, 0.9..=f64::NAN, 0.9..=f64::INFINITY] {
            assert!(matches!(
                design.clone().theta_range(bad).search(),
                Err(DesignError::Setting(_))
            ));
        }
    }

    #[test]
    fn residuals_and_error_follow_the_family() {
        let trapezoid = exact(["1 -1", "0 1", "1/2 -1/2", ""]).unwrap();
        let residuals = trapezoid.residuals(2).unwrap();
        assert_eq!(vec![residuals.explicit, residuals.jacobian], fractions("1 -1"));
        let errors = [Family::Limm, Family::LimmW].map(|family| trapezoid.error_constant(family));
        assert_eq!(errors.to_vec(), fractions("1/6 1/2"));
    }

    #[test]
    fn a_method_for_an_uneven_grid_has_its_order_there() {
        // Two-step Adams-Bashforth after a step twice as long.
        let (alpha, beta, none) = ([1.0, -1.0, 0.0], [0.0, 1.25, -0.25], [0.0; 3]);
        let uneven = Method::with_abscissae(&alpha, &beta, &none, &[], &[2.0]).unwrap();
        assert_eq!((uneven.abscissae(), uneven.order(Family::LimmW)), (&[2.0][..], 2));
        assert_eq!(Method::new(&alpha, &beta, &none, &[]).unwrap().order(Family::LimmW), 1);
    }

    #[test]
    fn quadratic_locus_has_two_branches_of_unit_roots() {
        let method = exact(WITH_NU).unwrap().to_float();
        let stability = method.stability();
        assert_eq!((stability.angle(), stability.damping_at_infinity()), (None, f64::INFINITY));
        let branches = stability.root_locus(7);
        assert_eq!(branches.iter().map(Vec::len).collect::<Vec<_>>(), [8, 8]);
        for i in 0..8 {
            let zeta = Complex64::cis(std::f64::consts::TAU * i as f64 / 7.0);
            assert!((branches[0][i] - branches[1][i]).norm() > 0.1);
            for z in [branches[0][i], branches[1][i]] {
                let sigma = 0.5 * zeta * zeta + zeta - 0.5;
                let value = zeta * (zeta - 1.0) - z * sigma + z * z * (zeta + 1.0) / 4.0;
                assert!(value.norm() < 1e-12);
            }
        }
    }

    #[test]
    fn stability_matrix_carries_the_solution_through_uneven_steps() {
        let (z, ratios) = (Complex64::new(-0.01, 0.02), [1.5, 0.5, 2.0]);
        let method = MethodSet::published(Family::Limm).method(4).unwrap();
        let history = ndarray::Array1::from_shape_fn(4, |i| (-z * i as f64).exp());
        let result = method.stability_matrix(z, &ratios).unwrap().dot(&history);
        for (y, t) in result.iter().zip([3.75, 2.25, 1.5, 0.0]) {
            assert!((y - (z * t).exp()).norm() < 1e-7);
        }
        assert_eq!(method.stability_matrix(z, &[0.0]), Err(MethodError::Grid));
        let euler = MethodSet::published(Family::Limm).method(1).unwrap();
        assert_eq!(euler.stability_matrix(1.0.into(), &[1.0]), Err(MethodError::MatrixNotFinite));
    }

    #[test]
    fn bad_methods_are_refused_by_cause_in_floats_and_rationals() {
        for (lists, cause) in [
            (["1 -1/2", "0 1", "1 -1", ""], "sum alpha_i must"),
            (["1 -1", "0 1", "1 -1/2", ""], "sum mu_i must"),
            (["1 -1", "0 2", "1 -1", ""], "sum alpha_i c_i + sum beta_i must"),
            (["1 4 -5", "0 4 2", "0 0 0", ""], "modulus 5.0"),
            (["1 -2 1", "0 0 0", "0 0 0", ""], "not zero-stable"),
            (["1 1 -1 -1", "0 4 0 0", "0 0 0 0", ""], "not zero-stable"),
            (["2 -2", "0 2", "1 -1", ""], "alpha must start with 1"),
            (["1 -1", "0 1", "1", ""], "mu has 1 entries"),
            (["", "", "", ""], "1 to 12 steps"),
        ] {
            let [alpha, beta, mu, nu] = lists.map(|list| floats(&fractions(list)));
            for error in
                [exact(lists).unwrap_err(), Method::new(&alpha, &beta, &mu, &nu).unwrap_err()]
            {
                assert!(error.to_string().contains(cause), "{error}");
            }
        }
        let not_finite = Method::new(&[1.0, -1.0], &[0.0, f64::NAN], &[1.0, -1.0], &[]);
        assert_eq!(not_finite, Err(MethodError::NotFinite("beta")));
        // Simple roots on the circle are allowed.
        assert!(exact(["1 0 0 0 -1", "0 4 0 0 0", "0 0 0 0 0", ""]).is_ok());
    }

    #[cfg(feature = "design")]
    #[test]
    fn designer_trades_angle_against_error_and_reports_failure() {
        use limm_core::method::{Design, DesignError};
        let design = Design::new(Family::Limm, 3);
        // No method of order three is A-stable, so 90 degrees drops out.
        let front = design.front(&[88.0, 90.0, 80.0, 85.0]).unwrap();
        let errors: Vec<f64> = front.iter().map(|m| m.normalized_error(Family::Limm)).collect();
        assert!(errors.len() == 3 && errors.is_sorted(), "{errors:?}");
        assert_eq!(design.clone().min_angle(90.0).search(), Err(DesignError::NotFound));
        for bad in [
            design.clone().min_angle(f64::NAN),
            design.max_damping(2.0),
            Design::new(Family::Limm, 7),
        ] {
            assert!(matches!(bad.search(), Err(DesignError::Setting(_))));
        }
    }
}

mod file {
    use super::*;

    const FIXTURE: &str = include_str!("data/method-set-v1.json");

    fn scratch(name: &str) -> std::path::PathBuf {
        std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
    }

    #[test]
    fn version_1_stays_readable() {
        let set = MethodSet::from_json(FIXTURE).unwrap();
        assert_eq!(
            (set.name(), set.family(), set.max_order()),
            ("version-1 fixture", Family::Limm, 3)
        );
        // These alphas are those of BDF3, so beta + mu must be as well.
        let method = set.exact_method(3).unwrap();
        let sigma: Vec<_> = method.beta().iter().zip(method.mu()).map(|(b, m)| b + m).collect();
        assert_eq!(sigma, fractions("6/11 0 0 0"));
    }

    #[test]
    fn shipped_sets_pass_the_checks_and_round_trip() {
        let path = scratch("round-trip.json");
        for (set, name) in shipped().zip(MethodSet::names()) {
            assert_eq!(set.name(), name);
            set.save(&path).unwrap();
            assert_eq!(MethodSet::load(&path).unwrap(), set);
        }
        let missing = scratch("no/such/file.json");
        assert!(matches!(MethodSet::load(missing), Err(MethodFileError::Io { .. })));
    }

    #[test]
    fn windows_text_is_read() {
        let (path, text) =
            (scratch("windows.json"), format!("\u{feff}{}", FIXTURE.replace('\n', "\r\n")));
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            std::fs::write(&path, bytes).unwrap();
            assert_eq!(MethodSet::load(&path).unwrap(), MethodSet::from_json(FIXTURE).unwrap());
        }
    }

    #[test]
    fn bad_content_is_refused_by_cause() {
        for (from, to, cause) in [
            ("\"version\": 1", "\"version\": 2, \"new\": 0", "has version 2"),
            ("limm-method-set", "other", "format must be"),
            ("\"name\"", "\"title\"", "unknown field `title`"),
            ("version-1 fixture", "", "a name of"),
            ("\"limm\"", "\"limm-w\"", "beta0 for LIMM"),
            ("\"order\": 3", "\"order\": 4", "in turn"),
            (", \"9/11\"", "", "alpha has 1 entries"),
            ("-4/3", "-4/0", "positive denominator"),
            ("-4/3", "-4000000000000000/3000000000000000", "15 digits"),
            ("-4/3", "-5/2", "order 2 in the method file: the method is not zero-stable"),
            ("-4/3", "-1/2", "unfit for stiff"),
            ("]\n}", &" ".repeat(70_000), "larger than"),
        ] {
            let error = MethodSet::from_json(&FIXTURE.replace(from, to)).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }

    #[test]
    fn a_set_takes_only_methods_that_fit_it() {
        let set = MethodSet::published(Family::LimmW);
        let damped = MethodSet::named("limm-w-damped").unwrap().exact_method(4).unwrap();
        assert_eq!(set.with_method(&damped).unwrap().exact_method(4), Some(damped));
        for misfit in
            [exact(WITH_NU).unwrap(), MethodSet::published(Family::Limm).exact_method(3).unwrap()]
        {
            assert!(matches!(set.with_method(&misfit), Err(MethodError::SetRule(_))));
        }
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn mutated_files_are_refused_or_sound(
            edits in prop::collection::vec((0..FIXTURE.len(), 0..3_usize, "[-0-9/]{0,16}|[ -~]?|\\PC"), 1..3),
        ) {
            let mut text: Vec<char> = FIXTURE.chars().collect();
            for (at, removed, inserted) in edits {
                text.splice(at.min(text.len())..(at + removed).min(text.len()), inserted.chars());
            }
            if let Ok(set) = MethodSet::from_json(&String::from_iter(text)) {
                for k in 1..=set.max_order() {
                    let method = set.exact_method(k).unwrap();
                    prop_assert!(method.order(set.family()) >= k);
                    prop_assert!(method.stability().damping_at_infinity() <= 1.0);
                }
            }
        }
    }
}
