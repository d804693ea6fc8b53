fn main() -> std::process::ExitCode {
    kedge::main(std::env::args_os())
}
