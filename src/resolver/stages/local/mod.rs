//! Names that are answered here, and never asked upstream.

mod hosts;
mod special_use;
mod watch;

pub use hosts::Hosts;
pub use watch::HostsWatch;

use crate::wire::{Class, Question, Response};

/// `has_own_zone` says whether the name is in a zone that is configured, which then wins over the
/// special-use names.
pub fn answer(
    question: &Question,
    hosts: &Hosts,
    has_own_zone: impl Fn() -> bool,
) -> Option<Response> {
    let special = special_use::answer(question).filter(|_| !has_own_zone());
    // Hosts files often list `localhost` for IPv4 alone.
    let response = match special {
        Some(response) if special_use::is_localhost(&question.name) => response,
        special => hosts.answer(question).or(special)?,
    };
    Some(match question.class {
        Class::IN => Response { authoritative: true, ..response },
        _ => Response { rcode: response.rcode, ..Response::default() },
    })
}
