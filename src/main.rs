fn main() -> std::process::ExitCode {
    fmtx::cli::main(fmtx::formats::FORMATS)
}
