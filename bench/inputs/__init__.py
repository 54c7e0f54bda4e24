"""From a user's folders, patterns and manifests to tracks: which file is what, and whether the audio agrees."""
