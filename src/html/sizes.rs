//! The sizes that arrive in each direction, as two bars.

use maud::{Markup, html};

use crate::report::{PictureCell, ServerReport, SizeBars};

/// Fills that tell losses apart without colour. A page needs them once.
pub fn patterns() -> Markup {
    html! {
        svg.patterns width="0" height="0" aria-hidden="true" { defs {
            pattern id="lost" width="8" height="8" patternUnits="userSpaceOnUse" { path d="M0 0L8 8M8 0L0 8" {} }
            pattern id="sometimes-lost" width="6" height="6" patternUnits="userSpaceOnUse" { circle cx="3" cy="3" r="1.6" {} }
        } }
    }
}

fn class(cell: PictureCell) -> String {
    cell.meaning().replace(' ', "-")
}

/// Empty if no size was measured.
pub fn sizes(server: &ServerReport) -> Markup {
    let Some(SizeBars { bars, ticks }) = SizeBars::new(server) else { return html! {} };
    let percent = |share: f32| format!("{:.1}%", 100.0 * share);
    let is_shown =
        |cell: &PictureCell| bars.iter().flat_map(|bar| &bar.runs).any(|(shown, _)| shown == cell);
    html! {
        figure.sizes {
            @for (bar, title) in bars.iter().zip(["Queries to", "Answers from"]) {
                p { strong { (title) " " (server.label()) } ", in bytes over UDP: " (bar.summary) }
                svg width="100%" height="42" role="img" aria-label=(bar.summary) {
                    @for (cell, span) in &bar.runs {
                        rect.(class(*cell)) x=(percent(span.start)) width=(percent(span.end - span.start)) y="1" height="20" {}
                    }
                    @for (size, at) in &ticks {
                        line x1=(percent(*at)) x2=(percent(*at)) y1="21" y2="27" {}
                        text x=(percent(*at)) y="39" text-anchor=(if *at > 0.95 { "end" } else { "middle" }) { (size) }
                    }
                }
            }
            figcaption.legend.faint {
                @for cell in PictureCell::ALL.into_iter().filter(is_shown) {
                    span { svg width="24" height="14" aria-hidden="true" { rect.(class(cell)) width="24" height="14" {} } (cell.meaning()) }
                }
                span { "The scale is stretched where packets begin to need fragments." }
            }
        }
    }
}
