//! How far the way back was tested, where that was not all the way.

use super::{FindingContext, purposes};
use crate::{
    input::spelling,
    path::{EdnsSupport, Reach, UnknownReason},
    probe::judge::Purpose,
    report::{codes::Code, types::Way},
};

const LARGEST_ADVERTISED: u16 = 4096;

fn range(least: u16, most: u16) -> String {
    if least < most { format!("{least} to {most} bytes") } else { format!("{most} bytes") }
}

impl FindingContext<'_> {
    pub(super) fn untested(&mut self) {
        let back = &self.verdict.from_server;
        // Other findings say that UDP fails, or that the probe was cut short.
        if back.is_complete() || !back.is_finished || self.verdict.udp != Some(Reach::Works) {
            return;
        }
        let message = match back.largest {
            Some(largest) => format!(
                "The way back was tested only up to {largest} bytes. Larger answers may still be lost."
            ),
            None => "The way back was not tested. Large answers may be lost.".into(),
        };
        let fix = self.next_command();
        let rests_on = purposes(&[Purpose::Contact, Purpose::ReplySize, Purpose::AnswerSize]);
        self.add(Code::WayBackIncomplete, message, rests_on).toward(Way::FromServer).fixed_by(fix);
    }

    fn next_command(&self) -> String {
        let (back, plan) = (&self.verdict.from_server, &self.config.plan);
        // Brackets mean something to a shell.
        let server = spelling(self.server).replace('[', "").replace("]:", "#");
        let question = &self.config.question;
        let name = match question.name.is_root() {
            true => String::new(),
            false => format!(" --name {}", question.name),
        };
        let serves_the_name = self.evidence.observations.iter().any(|seen| {
            seen.shape.query.question.as_ref() == Some(question)
                && seen.reply().is_some_and(|reply| reply.rcode.is_about_the_name())
        });
        let least = back.largest.unwrap_or(0).max(if back.whole_limit < LARGEST_ADVERTISED {
            back.whole_limit
        } else {
            0
        }) + 1;
        if !plan.makes_up_names() {
            format!("Test the rest with the default plan: `dnsfit probe {server}{name}`.")
        } else if self.verdict.edns == EdnsSupport::Unsupported {
            format!(
                "To test the rest, run `dnsfit responder --listen {}#5300` on the server, and probe that.",
                self.server.ip()
            )
        } else if !serves_the_name && self.config.large.is_empty() {
            format!(
                "Test the rest with a signed zone that this server serves: `dnsfit probe {server} --name ZONE`."
            )
        } else {
            let sizes = match back
                .truncation
                .as_ref()
                .filter(|_| back.unknown_reason == UnknownReason::ServerTruncates)
            {
                Some(truncation) => match (truncation.advertised, truncation.size) {
                    (Some(cap), _) => format!("just under {cap} bytes"),
                    (None, Some(size)) => range(back.largest.unwrap_or(0) + 1, size),
                    (None, None) => format!("over {} bytes", back.largest.unwrap_or(0)),
                },
                None => range(least, LARGEST_ADVERTISED),
            };
            format!(
                "Test the rest with an answer of {sizes}: `dnsfit probe {server}{name} --large NAME/TYPE`."
            )
        }
    }
}
