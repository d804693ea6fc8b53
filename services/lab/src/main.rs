fn main() -> std::process::ExitCode {
    kedge_lab::main()
}
