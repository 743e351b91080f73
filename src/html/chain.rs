//! Boxes from top to bottom, with the broken one or the broken link marked.

use maud::{Markup, html};

use super::card::Tone;

/// A host, a server or a zone, and the link that leads to it.
pub struct Station {
    /// `None` for the first of a chain.
    pub link: Option<(Tone, String)>,
    pub tone: Tone,
    pub title: String,
    pub state: String,
    pub details: Markup,
}

fn arrow(tone: Tone) -> Markup {
    let path = match tone {
        Tone::Fault => "M12 0V8M12 32V40M5 13L19 27M19 13L5 27",
        _ => "M12 0V38M6 31L12 38L18 31",
    };
    html! { svg width="24" height="40" aria-hidden="true" { path d=(path) {} } }
}

pub fn chain(stations: impl IntoIterator<Item = Station>) -> Markup {
    html! {
        figure { ol.chain {
            @for station in stations {
                li {
                    @if let Some((tone, text)) = &station.link {
                        div.link.(tone.class()) {
                            (arrow(*tone))
                            @if *tone <= Tone::Warning { (tone.mark(text)) } @else { span.faint { (text) } }
                        }
                    }
                    div.box.(station.tone.class()) {
                        p { strong { (station.title) } " " (station.tone.mark(&station.state)) }
                        (station.details)
                    }
                }
            }
        } }
    }
}
