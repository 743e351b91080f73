//! dnsmasq(8).

mod listening;
mod options;
mod records;
mod rest;
mod servers;
mod syntax;

use std::path::Path;

pub use self::options::is_option;
use self::syntax::Config;
use super::{
    draft::Draft,
    source::{ImportError, Reader},
};

pub fn convert(path: &Path, text: &str, reader: Reader<'_>) -> Result<Draft, ImportError> {
    let (config, mut draft) = (Config::read(path, text, reader)?, Draft::default());
    listening::convert(&config, &mut draft);
    servers::convert(&config, &mut draft);
    rest::convert(&config, &mut draft);
    servers::extend_addresses(&config, &mut draft);
    draft.add_block_lists(&config.block_lists);
    Ok(draft)
}
