"""The accuracy audit: hard cases, held to references in high precision. See docs/accuracy.md."""
