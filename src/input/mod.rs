//! Reads what people type and save: files, server addresses, durations, sizes and keys.

pub mod block_list;
mod encrypted;
mod key_file;
mod lines;
mod printable;
mod quantity;
mod question;
mod records;
mod resolv_conf;
pub mod saved;
mod server;
mod server_file;
mod text;
mod toml_file;
mod zones;

pub use key_file::{KeyFileError, read_key};
pub use lines::{LinesError, for_each_line};
pub use printable::{printable, spelling};
pub use quantity::{
    BoundedCount, BoundedDuration, ByteSize, HumanDuration, Network, QuantityError,
};
pub use question::{NameForm, QuestionError, TypedQuestion};
pub use resolv_conf::{
    RESOLVED_UPSTREAMS, SYSTEM_RESOLV_CONF, is_resolved_stub, listed_name_servers, name_servers,
    servers_behind_stub,
};
pub use server::{
    ListenAddresses, NamedServer, Scheme, Server, ServerError, ServerList, parse_address,
    parse_servers, parse_upstreams,
};
pub use server_file::{Column, ServerFileError, read_server_file};
pub use text::{FileError, FileLimit, printable_path, read_file};
pub use toml_file::{AnyCase, FromText, TomlError, Version, parse_toml};

pub use records::{
    AnchorFormatError, RecordText, ZoneTextError, anchors_as_zone_text, parse_zone_text,
    split_record,
};
pub use zones::{Zones, reverse_zones};
#[cfg(fuzzing)]
pub use {
    key_file::parse_key, resolv_conf::parse as parse_resolv_conf, server_file::parse_server_file,
    text::decode,
};
