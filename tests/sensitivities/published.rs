//! The problems of CVODES's examples and two more. The values are the published ones, or those of
//! runs at tight tolerances. Each is met to 100 tolerances or to the digits given.

use std::f64::consts::PI;

use limm_core::ndarray::{Axis, s};
use limm_core::sensitivity::{Objective, Sensitivity, gradient, parametric};
use limm_core::{Options, Output, Pattern, System, SystemExt, ode, solve};

use crate::support::*;

fn robertson() -> impl System {
    parametric([0.04, 1e4, 3e7], |[a, b, c]| {
        ode(move |_, y, f| {
            f[0] = -a * y[0] + b * y[1] * y[2];
            f[2] = c * y[1] * y[1];
            f[1] = -f[0] - f[2];
        })
    })
}

fn robertson_options() -> Options {
    Options::new().tolerances(1e-7, [1e-12, 1e-16, 1e-12])
}

#[test]
fn robertson_forward() {
    let options =
        robertson_options().sensitivities(by_parameters(3)).output(Output::Times(vec![0.4, 40.0]));
    let found = solve(robertson(), [0.0, 40.0], &[1.0, 0.0, 0.0], options).unwrap().sensitivities;
    assert_within(1e-5, found.slice(s![0, .., 0]), &[-3.559526e-1, 9.542381e-8, -1.583177e-11]);
    assert_within(1e-5, found.slice(s![1, .., 0]), &[-4.247559, 1.373081e-5, -2.288355e-9]);
    assert_within(1e-5, found.slice(s![1, .., 1]), &[4.591196e-5, -2.357192e-10, -1.138060e-13]);
}

#[test]
fn robertson_integral_forward_and_adjoint() {
    let cases = [
        (4e7, Some(3.998253e7), [7.683773e5, -3.068921, 5.114890e-4]),
        (50.0, None, [1.734141e2, -5.059191e-4, 8.432347e-8]),
    ];
    for (end, value, expected) in cases {
        let system = robertson().with_integrals(1, |_, y, out| out[0] = y[2]);
        let options = robertson_options().sensitivities(by_parameters(3));
        let forward = solve(system, [0.0, end], &[1.0, 0.0, 0.0], options).unwrap();
        assert_within(1e-5, forward.integral_sensitivities.slice(s![1, .., 0]), &expected);

        let objective = Objective::new().integral(|_, y, gradient| {
            gradient[2] = 1.0;
            y[2]
        });
        let adjoint =
            gradient(robertson(), [0.0, end], &[1.0, 0.0, 0.0], robertson_options(), objective)
                .unwrap();
        println!("{:?}\n{:?}\n{:?}", forward.stats, adjoint.forward, adjoint.backward);
        assert_within(1e-5, &adjoint.parameters, &expected);
        value.inspect(|&value| {
            assert_within(1e-6, [&forward.integrals[[1, 0]], &adjoint.value], &[value; 2])
        });
    }
}

#[test]
fn advection_diffusion_forward() {
    let h = 2.0 / 11.0;
    let system = parametric([1.0, 0.5], |[diffusion, advection]| {
        ode(move |_, u, f| {
            for i in 0..10 {
                let (west, east) =
                    (if i > 0 { u[i - 1] } else { 0.0 }, if i < 9 { u[i + 1] } else { 0.0 });
                f[i] = diffusion * (west - 2.0 * u[i] + east) / (h * h)
                    + advection * (east - west) / (2.0 * h);
            }
        })
    });
    let u0: Vec<f64> =
        (1..=10).map(|i| i as f64 * h).map(|x| x * (2.0 - x) * (2.0 * x).exp()).collect();
    let options =
        at(1e-7, 1e-13).sensitivities(by_parameters(2)).output(Output::Times(vec![0.5, 1.0, 5.0]));
    let solution = solve(system, [0.0, 5.0], &u0, options).unwrap();
    let expected = [
        (5e-5, [3.0529, 3.8668, 0.62020]),
        (5e-5, [0.87533, 2.1743, 0.18909]),
        (1e-5, [3.808547e-5, 4.588423e-4, 4.011983e-5]),
    ];
    for (row, (share, expected)) in expected.into_iter().enumerate() {
        let derivatives = solution.sensitivities.slice(s![row, .., ..]);
        let fields = [solution.states.row(row), derivatives.row(0), derivatives.row(1)];
        assert_within(
            share,
            &fields.map(|field| field.fold(0.0, |top, value| value.abs().max(top))),
            &expected,
        );
    }
}

#[test]
fn advection_diffusion_adjoint() {
    let ([nx, ny], [dx, dy]) = ([40, 20], [2.0 / 41.0, 1.0 / 21.0]);
    let system = || {
        ode(move |_, u, f| {
            for (k, f) in f.iter_mut().enumerate() {
                let (i, j) = (k / ny, k % ny);
                let beside = |inside: bool, k: usize| if inside { u[k] } else { 0.0 };
                let [west, east] = [beside(i > 0, k.wrapping_sub(ny)), beside(i + 1 < nx, k + ny)];
                let [south, north] = [beside(j > 0, k.wrapping_sub(1)), beside(j + 1 < ny, k + 1)];
                *f = (west - 2.0 * u[k] + east) / (dx * dx)
                    + (south - 2.0 * u[k] + north) / (dy * dy)
                    + 1.5 * (east - west) / (2.0 * dx);
            }
        })
    };
    let place = |k: usize| [(k / ny + 1) as f64 * dx, (k % ny + 1) as f64 * dy];
    let u0: Vec<f64> = (0..nx * ny)
        .map(place)
        .map(|[x, y]| x * (2.0 - x) * y * (1.0 - y) * (5.0 * x * y).exp())
        .collect();
    let systems: [Box<dyn System>; 2] =
        [Box::new(system()), Box::new(system().with_pattern(Pattern::banded(nx * ny, ny, ny)))];
    for system in systems {
        let objective = Objective::new().integral(|_, u, gradient| {
            gradient.fill(1.0);
            u.iter().sum::<f64>()
        });
        let found = gradient(system, [0.0, 1.0], &u0, at(1e-7, 1e-9), objective).unwrap().initial;
        let top = found.fold(0.0, |top, value| value.max(top));
        assert_within(1e-5, [&top, &found[23 * ny + 9]], &[0.1128920; 2]);
    }
}

#[test]
fn diurnal_forward() {
    const N: usize = 15;
    let h = 20.0 / 14.0;
    let system = parametric([1.63e-16, 4.66e-16], |[q1, q2]| {
        ode(move |t, c, f| {
            let sun = (PI / 43200.0 * t).sin();
            let [q3, q4] =
                [22.62, 7.601].map(|depth| if sun > 0.0 { (-depth / sun).exp() } else { 0.0 });
            let around = |i: usize| [i.abs_diff(1), if i + 1 == N { i - 1 } else { i + 1 }];
            for j in 0..N {
                let [below, above] =
                    [-0.5, 0.5].map(|shift| 1e-8 * ((30.0 + (j as f64 + shift) * h) / 5.0).exp());
                for i in 0..N {
                    let ([west, east], [south, north], k) = (around(i), around(j), 2 * (i + N * j));
                    let (ozone, loss) = (q1 * 3.7e16 * c[k] - q4 * c[k + 1], q2 * c[k] * c[k + 1]);
                    for (species, reaction) in
                        [2.0 * q3 * 3.7e16 - ozone - loss, ozone - loss].into_iter().enumerate()
                    {
                        let at = |i: usize, j: usize| c[2 * (i + N * j) + species] - c[k + species];
                        let diffusion = 4e-6 * (at(east, j) + at(west, j))
                            + above * at(i, north)
                            + below * at(i, south);
                        f[k + species] = diffusion / (h * h)
                            + 1e-3 * (at(east, j) - at(west, j)) / (2.0 * h)
                            + reaction;
                    }
                }
            }
        })
    });
    let bump = |i: usize| (i as f64 * h / 10.0 - 1.0).powi(2);
    let profile = |i: usize| 1.0 - bump(i) + bump(i).powi(2) / 2.0;
    let c0: Vec<f64> = (0..N * N)
        .flat_map(|k| [1e6, 1e12].map(|peak| peak * profile(k % N) * profile(k / N)))
        .collect();
    let options = at(1e-5, 1e-3)
        .sensitivities(by_parameters(2))
        .output(Output::Times(vec![7200.0, 21600.0, 86400.0]));
    let solution = solve(system, [0.0, 86400.0], &c0, options).unwrap();
    println!("{:?}", solution.stats);
    let expected = [
        [[2.5567e11, 2.6917e11], [7.2120e19, 7.6304e19], [-2.5039e18, -2.7672e18]],
        [[3.1024e11, 3.3000e11], [4.0588e23, 4.4683e23], [-8.2851e22, -9.3662e22]],
        [[3.6318e11, 4.4524e11], [6.3248e23, 9.8820e23], [-2.2126e23, -3.4570e23]],
    ];
    for (row, expected) in expected.into_iter().enumerate() {
        let derivatives = solution.sensitivities.slice(s![row, .., ..]);
        let fields = [solution.states.row(row), derivatives.row(0), derivatives.row(1)];
        let corners = fields.map(|field| [field[1], field[2 * N * N - 1]]);
        assert_within(1e-3, corners.as_flattened(), expected.as_flattened());
    }
}

#[test]
fn lotka_volterra_forward_and_adjoint() {
    let expected = [0.29959951, -0.01415182, 0.62196159, 0.06800140, 0.16917646, 0.27256069];
    let system = || parametric(LOTKA_VOLTERRA, lotka_volterra);
    let initial = [[1.0, 0.0], [0.0, 1.0]].map(|change| Sensitivity::initial(&change));
    let options = at(1e-8, 1e-8).sensitivities(initial.into_iter().chain(by_parameters(4)));
    let forward = solve(system(), [0.0, 10.0], &[1.0, 1.0], options).unwrap();
    let found = forward.sensitivities.index_axis(Axis(0), 1).dot(&(&forward.last() - 1.0));

    let objective = Objective::new().data([10.0], |_, y, gradient| {
        gradient.copy_from_slice(&[y[0] - 1.0, y[1] - 1.0]);
        (gradient[0].powi(2) + gradient[1].powi(2)) / 2.0
    });
    let adjoint = gradient(system(), [0.0, 10.0], &[1.0, 1.0], at(1e-8, 1e-8), objective).unwrap();
    assert_near(2e-6, &found, &expected);
    assert_near(2e-6, adjoint.initial.iter().chain(&adjoint.parameters), &expected);
}

#[test]
fn gray_scott_forward_and_adjoint() {
    const N: usize = 32;
    let system = || {
        parametric([0.2, 0.1, 0.04, 0.06], |[du, dv, feed, kill]| {
            ode(move |_, y, f| {
                for k in 0..N * N {
                    let (i, row) = (k % N, k - k % N);
                    let around = [
                        row + (i + 1) % N,
                        row + (i + N - 1) % N,
                        (k + N) % (N * N),
                        (k + N * N - N) % (N * N),
                    ];
                    let laplacian = |c: &[f64]| {
                        around.iter().map(|&j| c[j] - c[k]).sum::<f64>() * (N * N) as f64
                    };
                    let (u, v) = y.split_at(N * N);
                    let conversion = u[k] * v[k] * v[k];
                    f[k] = du * laplacian(u) - conversion + feed * (1.0 - u[k]);
                    f[N * N + k] = dv * laplacian(v) + conversion - (feed + kill) * v[k];
                }
            })
        })
    };
    let bump = |k: usize, stretch: f64| {
        let [x, y] = [k % N, k / N].map(|i| i as f64 / N as f64 - 0.5);
        (-150.0 * (x * x + stretch * y * y)).exp()
    };
    let y0: Vec<f64> =
        (0..N * N).map(|k| 1.0 - bump(k, 1.0)).chain((0..N * N).map(|k| bump(k, 2.0))).collect();
    let expected = [9.819505e-5, -1.7453313e-3, -2.5552359e-2, -2.5560418e-2];

    let forward =
        solve(system(), [0.0, 2.0], &y0, at(1e-7, 1e-10).sensitivities(by_parameters(4))).unwrap();
    let means = forward.sensitivities.slice(s![1, .., N * N..]).mean_axis(Axis(1)).unwrap();
    let objective = Objective::new().data([2.0], |_, y, gradient| {
        gradient[N * N..].fill(1.0 / (N * N) as f64);
        y[N * N..].iter().sum::<f64>() / (N * N) as f64
    });
    let adjoint = gradient(system(), [0.0, 2.0], &y0, at(1e-7, 1e-10), objective).unwrap();
    println!("{:?}\n{:?}\n{:?}", forward.stats, adjoint.forward, adjoint.backward);
    assert_within(1e-5, &means, &expected);
    assert_within(1e-5, &adjoint.parameters, &expected);
    assert_within(1e-5, [&adjoint.value], &[1.260659294e-2]);
}
