//! Turns sections into HTML. A file holds one or more sheets, of which a reader sees one at a time.

use super::blocks::Section;
use super::text::Text;
use minijinja::{Environment, UndefinedBehavior, Value, context, value::Serde};
use serde::Serialize;

#[derive(Serialize)]
pub(super) struct Sheet<'a> {
    /// What a link to it ends in. The first sheet has none.
    pub anchor: Option<String>,
    pub title: Text,
    pub subtitle: &'a [Text],
    pub sections: &'a [Section],
}

impl Sheet<'_> {
    pub fn html(&self) -> String {
        render(include_str!("assets/sheet.html"), Serde(self).into())
    }
}

/// The whole file, around `sheets` from [`Sheet::html`].
pub(super) fn file(title: &str, sheets: Vec<String>) -> String {
    let parts = context! {
        title => Serde(Text::name(title)),
        sheets => sheets,
        version => env!("CARGO_PKG_VERSION"),
        style => include_str!("assets/style.css"),
        licences => include_str!("assets/echarts.LICENSE"),
        scripts => vec![
            include_str!("assets/echarts.min.js"),
            include_str!("assets/charts.js"),
            include_str!("assets/heat-map.js"),
            include_str!("assets/plot.js"),
            include_str!("assets/page.js"),
        ],
    };
    render(include_str!("assets/page.html"), parts)
}

fn render(template: &str, values: Value) -> String {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    // The ending of the name turns on escaping, for every value that is not marked safe.
    (environment.render_named_str("page.html", template, values))
        .expect("the template fits the blocks")
}
