//! Each kind of problem that `explain` or `doctor` names. In JSON it is written in kebab case.

use serde::Serialize;

use crate::report::Code;

macro_rules! problem_codes {
    ($($(#[$attribute:meta])* $variant:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum ProblemCode {
            $($(#[$attribute])* $variant,)*
            /// One of the probe's, which a check-up passes on.
            #[serde(untagged)]
            Probe(Code),
        }

        #[cfg(test)]
        const OWN_CODES: &[ProblemCode] = &[$(ProblemCode::$variant,)*];
    };
}

problem_codes! {
    AaaaDropped,
    AliasAtApex,
    AliasForSomeTypes,
    AliasLoop,
    AliasTargetMissing,
    AnswerTooLarge,
    AnswerVaries,
    ApexProofOmitsTypes,
    CaseNotKept,
    ChildOnParentsServer,
    ClockWrong,
    DeadResolver,
    DeadServer,
    DelegationLoop,
    DelegationNotSigned,
    DenialWithWrongSoa,
    DenialWithoutSoa,
    DeniesAllNames,
    DnsIntercepted,
    DnsNotUsed,
    Dns64,
    DnssecStripped,
    DsAlgorithmUnused,
    DsMatchesNoKey,
    EdnsDropped,
    EdnsOptionDropped,
    EdnsOptionRejected,
    EdnsRejected,
    EmptyNonTerminalDenied,
    FailingResolver,
    FailingServer,
    FaultBehindServer,
    FollowsFromAnother,
    GlueDiffers,
    #[serde(rename = "hosts-file")]
    EtcHosts,
    IpVersionSilent,
    LameDelegation,
    LameServer,
    LargeKeySet,
    MissingGlue,
    MissingProof,
    MulticastName,
    NameFiltered,
    NameServerIgnored,
    NoAa,
    NoNameServer,
    NoNetwork,
    NoRoute,
    NoServerAddress,
    NoServerAnswers,
    NotChecked,
    NotValidating,
    NsNameIsAlias,
    NsNameMissing,
    NsNameUnresolvable,
    NsNamesInOwnZones,
    NsSetsDiffer,
    NxdomainRewritten,
    OldAnswer,
    PacketLoss,
    PrivateAddressRemoved,
    PrivateZoneNotExempt,
    ProofOmitsType,
    ProofsMadeForEachQuestion,
    QueryDropped,
    RepeatedRecords,
    ResolvConfUnreadable,
    ResolverClockWrong,
    ResolverDisagrees,
    ResolverRefuses,
    ResolverSlow,
    ResolverUnreachable,
    ResolverUnreliable,
    RootKeysUnknown,
    RootTcpBlocked,
    RootUdpBlocked,
    RootUnreachable,
    SearchDomain,
    SearchList,
    ServerFailure,
    ServersDisagree,
    SignatureExpired,
    SignatureExpiring,
    SignatureInvalid,
    SignatureMissing,
    SignatureNotYetValid,
    SignatureRecent,
    SingleLabelName,
    SplitHorizon,
    StubFails,
    TcpBlocked,
    TcpRequired,
    TooManyNameServers,
    TooMuchWork,
    TrailingBytes,
    TypeDeniesName,
    TypeRejected,
    UdpDropped,
    UnsupportedAlgorithm,
    WrongProofForAlias,
    WrongTypeAnswered,
    ZeroTtl,
}

impl ProblemCode {
    /// Whether two addresses of one zone that have it have a problem each.
    pub fn is_of_each_address(self) -> bool {
        matches!(self, Self::DeadServer | Self::LameServer | Self::FailingServer)
    }

    pub fn is_about_signatures_or_proofs(self) -> bool {
        matches!(
            self,
            Self::ApexProofOmitsTypes
                | Self::DsAlgorithmUnused
                | Self::MissingProof
                | Self::ProofOmitsType
                | Self::ProofsMadeForEachQuestion
                | Self::SignatureExpired
                | Self::SignatureExpiring
                | Self::SignatureInvalid
                | Self::SignatureMissing
                | Self::SignatureNotYetValid
                | Self::SignatureRecent
                | Self::WrongProofForAlias
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_code() {
        let manual =
            concat!(include_str!("../../docs/explain.md"), include_str!("../../docs/doctor.md"));
        for code in OWN_CODES {
            let name = serde_json::to_string(code).unwrap().replace('"', "`");
            assert!(manual.contains(&name), "{name}");
        }
    }
}
