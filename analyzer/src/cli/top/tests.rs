//! Any keys, on a screen of any size.

use super::draw::Scene;
use super::feed::Shared;
use super::view::View;
use pagetrail::watch::Watch;
use pagetrail_formats::Block;
use ratatui::crossterm::event::KeyCode::{self, *};
use ratatui::{Terminal, backend::TestBackend};

#[test]
fn nothing_that_is_typed_and_no_size_of_screen_makes_it_fail() {
    let shared = Shared::new(false);
    let mut seen = shared.lock();
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../samples/node.pgt");
    let mut source = pagetrail_formats::open(path.as_ref(), &Default::default()).unwrap();
    let (mut watch, mut view) = (Watch::new(source.header()), View::default());
    let (mut random, mut scroll) = (fastrand::Rng::with_seed(1), Default::default());
    let named = [
        Up, Down, Left, Right, Home, End, PageUp, PageDown, Enter, Enter, Esc, Backspace,
    ];
    let keys: Vec<KeyCode> = "/<>r?[]gGwo界".chars().map(Char).chain(named).collect();
    let mut charts = 0;
    loop {
        for _ in 0..40 {
            view.press(keys[random.usize(..keys.len())].into(), &seen.history);
            let scene = Scene {
                title: "界\u{301}",
                seen: &seen,
                view: &view,
                now_ns: random.bool().then(|| random.u64(..)),
                has_colour: random.bool(),
            };
            let screen = TestBackend::new(random.u16(1..100), random.u16(..40));
            let mut terminal = Terminal::new(screen).unwrap();
            terminal.draw(|it| scene.draw(it, &mut scroll)).unwrap();
            charts += usize::from(terminal.backend().to_string().contains("PREDICTED"));
        }
        let Some(Block::Epoch(epoch)) = source.next_block().unwrap() else {
            break;
        };
        watch.add(&epoch, source.detail(), 1);
        seen.history.push(watch.frame(&[]).unwrap());
    }
    assert!(charts > 0, "the keys never led to a curve");
}
