//! Why text is not a name, a question or a code.

/// Text that cannot be read, by what it should have been.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SyntaxError {
    #[error(
        "{0:?} is not a domain name: labels hold 1 to 63 letters, digits, hyphens or \
 underscores, and the name at most 253"
    )]
    Name(String),
    #[error("{0:?} has no type; write NAME/TYPE, as in example.org/TXT")]
    Question(String),
    #[error(
        "{0:?} is no record type that dnsfit knows; use a name such as TXT, or TYPE and a number"
    )]
    RecordType(String),
    #[error("{0:?} is not a response code; use a name such as NOERROR")]
    Rcode(String),
}
