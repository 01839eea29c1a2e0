"""Plans that can be switched: whole blocks, few buses, and controls in their steps."""
