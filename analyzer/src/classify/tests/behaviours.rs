//! The behaviours that the thresholds were set on, alone and side by side in one mapping.

use super::scene::Scene;

const PAGES: u64 = 2000;
/// The trace's ends cut some behaviours short, so not every page can be told.
const FLOOR: f64 = 0.9;

type Behaviour = (&'static str, fn(&mut Scene));

const BEHAVIOURS: &[Behaviour] = &[
    ("hot", |s| s.uniform(PAGES, 0.9)),
    ("warm", |s| s.uniform(PAGES, 0.25)),
    ("cool", |s| s.uniform(PAGES, 0.08)),
    ("cold", |s| s.uniform(PAGES, 0.005)),
    ("skewed", |s| s.skewed(PAGES, 0.9, 0.2, 1, false)),
    ("skewed, shuffled", |s| s.skewed(PAGES, 1.0, 0.05, 1, true)),
    ("skewed, steeply", |s| s.skewed(PAGES, 1.3, 0.05, 1, false)),
    ("skewed, by record", |s| s.skewed(PAGES, 0.9, 0.1, 4, true)),
    ("skewed, by folio", |s| {
        s.skewed(2 * PAGES, 0.9, 0.1, 16, true)
    }),
    ("slow drift", |s| s.drift(PAGES, s.epochs / 4, 0.8)),
    ("fast drift", |s| s.drift(PAGES, 8, 0.9)),
    ("thin drift", |s| s.drift(PAGES, 16, 0.3)),
    ("long sweep", |s| s.sweep(PAGES, 0..s.epochs)),
    ("short sweep", |s| s.sweep(PAGES, 10..15)),
    ("slow sweep", |s| s.sweep(40, 0..s.epochs)),
    ("repeated sweep", |s| s.repeated_sweep(PAGES, 15, 3, 5)),
    ("endless sweep", |s| s.repeated_sweep(PAGES, 17, 0, 17)),
    ("sweep and a half", |s| {
        s.repeated_sweep(PAGES, s.epochs / 2, 0, s.epochs / 2)
    }),
    ("clockwork", |s| s.bursts(PAGES, 7, 0, 1, 1.0)),
    ("jittered bursts", |s| s.bursts(PAGES, 16, 6, 2, 1.0)),
    ("long bursts", |s| s.bursts(PAGES, 18, 2, 8, 0.7)),
    ("ragged bursts", |s| s.bursts(PAGES, 14, 3, 3, 0.3)),
    ("shuffled loop", |s| s.shuffled_loop(PAGES, 12.4)),
    ("start-up", |s| s.once(PAGES, 0..1, 1.0)),
    ("long start-up", |s| s.once(PAGES, 0..8, 0.6)),
    ("ragged one-off", |s| s.once(PAGES, 12..17, 0.3)),
];

#[test]
fn each_behaviour_gets_its_class() {
    let mut wrong = Vec::new();
    for (seed, (name, behaviour)) in (0..).zip(BEHAVIOURS) {
        for epochs in [45, 160] {
            let mut scene = Scene::new(epochs, seed);
            behaviour(&mut scene);
            let accuracy = scene.accuracy();
            if accuracy < FLOOR {
                wrong.push(format!(
                    "{name}, {epochs} epochs: {accuracy:.3} {:?}",
                    scene.classes().totals()
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn behaviours_keep_their_classes_side_by_side_in_one_mapping() {
    let accuracy = |seed| {
        let mut scene = Scene::new(80, seed);
        for _ in 0..4 {
            BEHAVIOURS[scene.rng.usize(..BEHAVIOURS.len())].1(&mut scene);
        }
        scene.accuracy()
    };
    let accuracies: Vec<f64> = (0..20).map(accuracy).collect();
    let mean = accuracies.iter().sum::<f64>() / 20.0;
    assert!(mean >= 0.97, "{accuracies:.3?}");
}

#[test]
fn pages_that_were_loaded_together_do_not_return_together() {
    for epochs in [25, 45, 160] {
        let mut scene = Scene::new(epochs, 0);
        scene.loaded_and_uniform(PAGES, 0.07);
        let totals = scene.classes().totals();
        assert!(
            totals.share(crate::classify::Class::Periodic) < 0.05,
            "{epochs}: {totals:?}"
        );
    }
}
