mod input;
mod net;
mod path;
mod wire;
