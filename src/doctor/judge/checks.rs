//! The results so far.

use std::net::IpAddr;

use crate::{
    doctor::types::{Finding, Part, Pass},
    explain::{Fixer, Problem, ProblemCode},
    report::Severity,
};

/// Each check ends in a finding or a pass.
#[derive(Default)]
pub struct Checks {
    pub findings: Vec<Finding>,
    pub passed: Vec<Pass>,
}

impl Checks {
    pub fn find(&mut self, severity: Severity, part: Part, problem: Problem) {
        self.findings.push(Finding::new(severity, part, problem));
    }

    /// A fact that calls for nothing.
    pub fn note(
        &mut self,
        part: Part,
        code: ProblemCode,
        address: Option<IpAddr>,
        message: impl Into<String>,
    ) {
        self.find(
            Severity::Info,
            part,
            Problem::new(code, Fixer::Unknown, message, "").at(address),
        );
    }

    pub fn pass(&mut self, part: Part, address: Option<IpAddr>, message: impl Into<String>) {
        self.passed.push(Pass { part, address, message: message.into() });
    }
}
