//! Why a message cannot be read.

/// What is wrong with the bytes of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the message is cut short")]
    Cut,
    #[error("a name is malformed")]
    Name,
    #[error("a record's data does not fit its type")]
    Data,
    #[error("there is more than one question")]
    Questions,
    #[error("an OPT record is repeated, misplaced or malformed")]
    Opt,
    #[error("the query's OPT record stands where the answer should")]
    EchoedOpt,
    #[error("a TSIG record is not the last record")]
    Tsig,
}
