//! Objects rolled up.

use super::scene::Scene;
use crate::classify::{Class, Confidence, Group, Owners, Reason};
use pagetrail_formats::ObjectKind;

/// Three heaps of one name, of which one is never used, and three files that come back.
fn scene() -> Scene {
    let mut scene = Scene::new(60, 0);
    scene.used([0], 0..1);
    for (used, found) in [(40, 47), (20, 23), (0, 100)] {
        scene.object("/bin/db [heap]").latest().kind = ObjectKind::Heap;
        scene.at(0).resident = (0..found).into();
        scene.used(0..60, 0..used);
    }
    scene.at(0).locked = (100..105).into();
    for (pages, period) in [(10, 10), (11, 15), (12, 20)] {
        let epochs = (0..60).step_by(period);
        scene
            .object(&format!("/data/{period}"))
            .used(epochs, 0..pages);
    }
    scene
}

#[test]
fn namesakes_add_up_with_what_they_never_used() {
    let (trace, classes) = (scene().trace(), scene().classes());
    assert_eq!(classes.unused_pages(), [0, 7, 3, 100, 0, 0, 0]);
    let all = classes.namesakes(&trace);
    let figures = (
        all[0].objects,
        all[0].verdict.pages.total(),
        all[0].unused_pages,
    );
    assert_eq!((all.len(), figures), (5, (2, 60, 110)));
}

#[test]
fn a_group_has_the_period_of_its_middle_page() {
    let (trace, classes) = (scene().trace(), scene().classes());
    let rows = |groups: Vec<Group>| {
        let row = |it: &Group| format!("{} {} {:?}", it.name, it.pages.total(), it.period);
        Vec::from_iter(groups.iter().map(row))
    };
    assert_eq!(
        rows(classes.by_directory(&trace, None)),
        ["(heap) 60 None", "/data 33 Some(15)", ". 1 None"]
    );
    assert_eq!(rows(classes.by_program(&trace)), ["(unknown) 94 Some(15)"]);
}

#[test]
fn an_owner_holds_its_memory_whether_used_or_not() {
    let owners = scene().classes().owners(&scene().trace(), Owners::Programs);
    let owner = &owners.unwrap()[0];
    assert_eq!((owner.peak_anonymous_pages, owner.file_pages), (175, 34));
}

#[test]
fn the_words_for_programs_stay() {
    let classes = Class::ALL.map(|it| it.to_string()).join(" ");
    assert_eq!(classes, "lru-like periodic sequential transient");
    assert_eq!(
        Reason::ALL.map(Reason::as_str).join(" "),
        "hot drifting scattered recent together regular swept streamed abandoned freed logged buffered"
    );
    let grades = [Confidence::Low, Confidence::Medium, Confidence::High];
    assert_eq!(grades.map(Confidence::as_str), ["low", "medium", "high"]);
}
