"""What every other package uses: errors, arrays, text files, and the records that participants agree on."""
