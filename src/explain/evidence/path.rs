//! What the probe has found on the path to a server at which an answer was lost.

use super::Request;
use crate::{
    path::{Family, Fragments, Reach, Verdict},
    wire::USUAL_MTU,
};

/// What the path to one server does to one answer.
#[derive(Clone)]
pub struct PathCheck {
    pub lost: Request,
    pub verdict: Verdict,
    /// The size of the answer, if that could be had.
    pub size: Option<u16>,
}

impl PathCheck {
    /// What becomes of the answer over UDP. `None` if nothing is known to be wrong.
    pub fn over_udp(&self) -> Option<&'static str> {
        let back = &self.verdict.from_server;
        let whole = Family::of(self.lost.server.ip()).payload_for(USUAL_MTU).min(back.whole_limit);
        let must_fragment = self.size.is_none_or(|size| size > whole);
        Some(match back.smallest_lost {
            _ if self.verdict.udp? != Reach::Works => "cannot come by UDP, which is blocked",
            Some(_) if back.fragments == Fragments::Blocked && must_fragment => {
                "is lost as fragments"
            }
            Some(_) => "is lost over UDP for its size",
            None if back.fragments == Fragments::Unreliable => "is often lost as fragments",
            None if back.truncation.is_some() => "is more than the server sends by UDP",
            None => return None,
        })
    }
}

pub fn with_separator(number: u16) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", number / 1000, number % 1000)
    }
}
