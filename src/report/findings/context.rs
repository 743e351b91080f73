//! What each finding is drawn from, and added to.

use std::net::SocketAddr;

use crate::{
    path::{Mode, Verdict},
    probe::judge::{Evidence, Observation, ProbeConfig, Purpose},
    report::{Finding, Severity, advice, codes::Code, types::Way},
};

/// One server's verdict and evidence, and the findings so far.
pub(super) struct FindingContext<'a> {
    pub server: SocketAddr,
    pub config: &'a ProbeConfig,
    pub verdict: &'a Verdict,
    pub evidence: &'a Evidence,
    pub findings: Vec<Finding>,
}

impl FindingContext<'_> {
    pub(super) fn add(
        &mut self,
        code: Code,
        message: impl Into<String>,
        rests_on: impl Fn(&Observation) -> bool,
    ) -> &mut Finding {
        let exchanges = self.evidence.observations.iter().enumerate();
        let evidence =
            exchanges.filter(|(_, seen)| rests_on(seen)).map(|(index, _)| index).collect();
        self.findings.push_mut(Finding { evidence, ..code.finding(message.into()) })
    }

    /// The EDNS size to advise.
    pub(super) fn safe_size(&self) -> u16 {
        let mode = self.verdict.mode().map_or(Mode::UNREACHABLE, |(mode, _)| mode);
        advice::safe_size(mode, self.verdict.from_server.limited_by)
    }
}

pub(super) fn purposes(wanted: &[Purpose]) -> impl Fn(&Observation) -> bool {
    |seen| wanted.contains(&seen.purpose)
}

impl Finding {
    pub(super) fn toward(&mut self, way: Way) -> &mut Self {
        self.direction = Some(way);
        self
    }

    pub(super) fn fault_if(&mut self, is_fault: bool) {
        if is_fault {
            self.severity = Severity::Fault;
        }
    }

    pub(super) fn fixed_by(&mut self, fix: impl Into<String>) {
        self.fix = Some(fix.into());
    }
}

impl Code {
    pub(crate) fn finding(self, message: String) -> Finding {
        let (severity, fix) = (self.severity(), self.fix().map(str::to_owned));
        Finding { code: self, severity, direction: None, message, fix, evidence: Vec::new() }
    }
}
