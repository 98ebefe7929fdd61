# shellcheck shell=sh
# The installer's part that carries the seal over an upgrade. See docs/install.md.
# It needs COMMAND, DATA, by, reason, say and as_service from the installer.

code_before='' code_after='' seal_verdict='' seal_said=''

# The hash of the legally relevant code that the program with this Python would run, which may be that of a
# signed update. Nothing if it does not load. It is run in older releases too, so it uses only lasting names.
code_of() {
    as_service timeout 300 "$1" -I -c '
import os, pathlib, sys
from clscore import __version__
from steuerbox.updates.launcher import UpdateFolder, release_to_run
folder = UpdateFolder(pathlib.Path(sys.argv[1]))
path = os.pathsep.join(map(str, folder.import_path(release_to_run(folder.read(), __version__))))
os.execve(sys.executable, [sys.executable, "-sP", "-m", "steuerbox.updates.self_check"], {"PYTHONPATH": path})
' "$DATA-updates" 2>/dev/null | cut -s -d ' ' -f 2
}

# Takes the old and the new program's Python. It asks while the box still runs, so control waits for nobody.
compare_code() {
    [ -e "$DATA/config.toml" ] || return 0
    code_before=$(code_of "$1")
    code_after=$(code_of "$2")
    [ -n "$code_before" ] && [ "$code_before" != "$code_after" ] || return 0
    say "The legally relevant code changes from $code_before to $code_after."
    [ -z "$by" ] && [ -t 0 ] && [ -t 2 ] || return 0
    say "To go on billing, the seal must be renewed. Your name and the reason go into the logbook."
    printf 'Your name (nothing leaves the seal broken): ' >&2
    read -r by || by=''
    while [ -n "$by" ] && [ -z "$reason" ]; do
        printf 'Reason: ' >&2
        read -r reason || by=''
    done
}

# After the switch and before the box starts, so that no charge is recorded under a seal about to be renewed.
settle_seal() {
    [ -e "$DATA/config.toml" ] || return 0
    if [ -n "$by" ] && [ -n "$code_before" ] && [ "$code_before" != "$code_after" ]; then
        seal_verdict=renewed
        set -- accept --upgrade-from "$code_before" --by "$by" --reason "$reason"
    else
        seal_verdict=whole
        set -- check
    fi
    if seal_said=$(timeout 60 "$COMMAND" metrology "$@" --config "$DATA/config.toml" 2>&1 </dev/null); then
        case $seal_said in *Accepted:*) ;; *) seal_verdict=whole ;; esac
    else
        seal_verdict=broken
    fi
}

# The installer's last words. It fails only if a renewal was asked for and has not happened.
report_seal() {
    case $seal_verdict in
    whole) echo "The seal is whole, so billing goes on." ;;
    renewed) echo "The seal is renewed in the name of $by, so billing goes on." ;;
    broken)
        cat <<END

${seal_said:-steuerbox: the seal could not be checked within a minute}
CHARGES ARE NOT BILLABLE until this is mended. Charging and grid control go on.
If you answer for the change, renew the seal:
    sudo systemctl stop steuerbox
    sudo steuerbox metrology accept --config $DATA/config.toml --by "Your name" --reason "Why"
    sudo systemctl start steuerbox
END
        [ -z "$by" ]
        ;;
    esac
}
