//! What is broken in a world, and whose it is.

use std::net::IpAddr;

use crate::wire::{Name, Question};

/// Who can mend a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    ZoneOwner,
    /// Whoever runs the network that the resolver is on.
    LocalNetwork,
}

/// A thing that real zones, servers and networks do wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FaultKind {
    ParentAndChildListOtherServers,
    ChildsServerNamesDoNotExist,
    ServerNameIsAnAlias,
    DeadGlue,
    LameServers,
    ServerIsAResolver,
    ServerNamesInARefusingDomain,
    ServerNamesInASilentDomain,
    AnswersOnlyAddressTypes,
    DropsOneName,
    AnswersAnyTypeWithA,
    AliasForSomeTypesOnly,
    NoAa,
    NoSoaInDenials,
    ParentsSoaInDenials,
    DeniesEmptyNonTerminals,
    LosesLetterCase,
    BytesAfterTheMessage,
    RepeatedRecords,
    ZeroTtl,
    AliasAtTheApex,
    RejectsEdns,
    DropsEdns,
    RejectsOptions,
    DropsOptions,
    SignaturesBeganAnHourAgo,
    SecondaryWithExpiredSignatures,
    ProofsForEachQuestionListWrongTypes,
    ProofsOmitA,
    ApexProofOmitsSoaAndNs,
    WrongProofForAnAliasTarget,
    /// It is allowed, and fails where TCP does.
    LargeKeySet,
    AllServersSilent,
    AllServersLame,
    AllServersFail,
    GlueMissing,
    SignaturesExpired,
    DsMatchesNoKey,
    PacketLoss,
    Ipv6Silent,
    FragmentsDropped,
    TcpBlocked,
    Intercepted,
    SignaturesStripped,
    NamesFiltered,
    DenialsRewritten,
    PrivateAddressesRemoved,
}

impl FaultKind {
    pub fn party(self) -> Party {
        if self >= Self::PacketLoss { Party::LocalNetwork } else { Party::ZoneOwner }
    }

    /// Whether no resolver can, or no validator may, answer in spite of it.
    pub fn is_fatal(self) -> bool {
        (Self::AllServersSilent..Self::PacketLoss).contains(&self)
    }
}

/// One fault, and where it is.
#[derive(Clone, Debug)]
pub struct Fault {
    pub kind: FaultKind,
    /// `None` if it is the network's.
    pub zone: Option<Name>,
    /// Empty unless it is that of only some servers.
    pub servers: Vec<IpAddr>,
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?} ({:?})", self.kind, self.kind.party())?;
        self.zone.iter().try_for_each(|zone| write!(f, " in {zone}"))?;
        self.servers.first().map_or(Ok(()), |first| write!(f, " at {first}"))
    }
}

/// What a resolver should make of a question.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expectation {
    /// What the zones hold.
    Answer,
    /// SERVFAIL, for this fault of this zone.
    Failure(FaultKind, Name),
    /// Its servers give no sound reply, so a failure is no worse than what they do give.
    Open,
    /// An interceptor changes the reply. That may pass only where the zone is unsigned.
    Tampered,
}

/// Questions that are sent at once, as a browser sends them.
pub type Burst = Vec<(Question, Expectation)>;
