"""An authority of the tests' own."""

import subprocess

from tests.support import needs


def certificates_in(folder):
    """Write an authority, `ca.pem`, and its certificate for 127.0.0.1, `cert.pem` with `key.pem`."""
    common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for own in (
        "-subj /CN=authority -keyout ca-key.pem -out ca.pem -addext keyUsage=keyCertSign",
        "-subj /CN=service -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca-key.pem "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ):
        command = [needs.tool("openssl"), *common.split(), *own.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder
