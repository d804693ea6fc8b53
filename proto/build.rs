//! Compiles the `.proto` files with protox, so that no `protoc` is needed.

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=kedge");
    let files =
        ["aanf", "ausf", "backup", "member", "pkmf", "record"].map(|name| format!("kedge/v1/{name}.proto"));
    tonic_prost_build::configure()
        // Slices of one buffer, which is wiped as a whole.
        .bytes(".")
        .compile_fds(protox::compile(files, ["."])?)?;
    Ok(())
}
